// Runs steps with the TypeScript SDK's client, and prints what each gave.
//     node client.mjs FOLDER_WITH_THE_SDK < {"runs": [{"server", "mode", "steps"}]}
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

const require = createRequire(`${process.argv[2]}/`);
const { Client, StreamableHTTPClientTransport } = require("@modelcontextprotocol/client");
const { StdioClientTransport } = require("@modelcontextprotocol/client/stdio");

async function run({ server, mode, steps }) {
  const capabilities = { elicitation: { form: {}, url: {} }, sampling: {}, roots: { listChanged: true } };
  const client = new Client({ name: "test", version: "1" }, { capabilities, versionNegotiation: { mode } });
  client.setRequestHandler("elicitation/create", () => ({ action: "accept", content: { name: "Ada" } }));
  client.setRequestHandler("roots/list", () => ({ roots: [{ uri: "file:///project" }] }));
  client.setRequestHandler("sampling/createMessage", () => ({
    role: "assistant",
    model: "test",
    content: { type: "text", text: "Paris" },
  }));
  const remote = typeof server === "string";
  await client.connect(remote ? new StreamableHTTPClientTransport(new URL(server)) : new StdioClientTransport(server));
  const answers = [client.getInstructions() ?? null];
  for (const [method, params] of steps) answers.push(await client[method](params));
  const revision = client.getNegotiatedProtocolVersion();
  await client.close();
  return { revision, answers };
}

const found = [];
for (const each of JSON.parse(readFileSync(0, "utf8")).runs) found.push(await run(each));
console.log(JSON.stringify(found));
