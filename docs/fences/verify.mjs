// Checks the test vectors with jose: `node verify.mjs vectors.json`.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { compactVerify, createLocalJWKSet, jwtVerify } from "jose";

const { receiver, fences, replies } = JSON.parse(readFileSync(process.argv[2], "utf8"));
const keys = createLocalJWKSet(receiver.jwks);
const spent = new Set(); // a real server keeps this on disk

const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
const mapped = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));
const byBytes = (a, b) => Buffer.compare(Buffer.from(canonical(a)), Buffer.from(canonical(b)));
const sha256 = (text) => createHash("sha256").update(text).digest("hex");

// JSON.parse rounds integers beyond 2^53, so requests that hold one are refused here.
function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  if (!isObject(value)) return JSON.stringify(value);
  return `{${Object.keys(value).sort().map((key) => `${canonical(key)}:${canonical(value[key])}`)}}`;
}

const DATA = ["const", "default", "enum", "examples"];
const NAMED = ["properties", "patternProperties", "$defs", "definitions", "dependentSchemas"];

function normalSchema(schema) {
  if (Array.isArray(schema)) return schema.map(normalSchema);
  if (!isObject(schema)) return schema;
  return mapped(schema, (value, key) => {
    if (key === "required" && Array.isArray(value)) return [...value].sort(byBytes);
    if (NAMED.includes(key) && isObject(value)) return mapped(value, normalSchema);
    return DATA.includes(key) ? value : normalSchema(value);
  });
}

function definitionDigest(definition) {
  const schemas = ["inputSchema", "outputSchema"];
  const normal = mapped(definition, (v, key) => (schemas.includes(key) ? normalSchema(v) : v));
  if (canonical(normal.annotations ?? {}) === "{}") delete normal.annotations;
  return sha256(canonical(normal));
}

// The reason to refuse a tools/call, or null.
async function refusal(method, { _meta, ...params }) {
  const token = _meta?.["dev.closurebound/fence"];
  if (token == null) return "missing";
  let claims;
  try {
    // Not jwtVerify: that would report an expiry before a replay.
    const { payload, protectedHeader } = await compactVerify(token, keys, { algorithms: ["EdDSA"] });
    claims = JSON.parse(Buffer.from(payload));
    assert(protectedHeader.typ === "JWT" && claims.iss === "closurebound");
    assert(typeof claims.jti === "string" && [claims.iat, claims.exp].every(Number.isInteger));
  } catch (error) {
    return error.code === "ERR_JWKS_NO_MATCHING_KEY" ? "unknown_key" : "invalid";
  }
  if (claims.aud !== receiver.audience) return "wrong_audience";
  if (claims.method !== method || claims.request !== sha256(canonical(params))) return "wrong_request";
  if (spent.has(claims.jti)) return "replayed";
  spent.add(claims.jti);
  if (receiver.now >= claims.exp + 5) return "expired";
  if (receiver.now < claims.iat - 5) return "not_yet_valid";
  if (!claims.deployment) return "not_attested";
  if (canonical(claims.deployment) !== canonical(receiver.deployment)) return "stale_deployment";
  if (claims.sinks !== sha256(canonical([...receiver.effects].sort(byBytes)))) return "wrong_effect";
  if (claims.tool !== definitionDigest(receiver.definition)) return "stale_definition";
  if (!claims.prestate) return "no_prestate";
  return claims.prestate === sha256(receiver.prestate) ? null : "stale_state";
}

for (const fence of fences) {
  assert.equal(await refusal(fence.method, fence.params), fence.refusal, fence.name);
}

const server = createLocalJWKSet({ keys: [replies.jwk] });
const said = async (kind) => {
  const expected = { issuer: receiver.audience, typ: `closurebound-${kind}+jwt` };
  return (await jwtVerify(replies[kind], server, expected)).payload;
};
const { deployment, nonce } = await said("attestation");
assert.deepEqual([deployment, nonce], [receiver.deployment, replies.challenge]);
assert.equal((await said("receipt")).jti, "call-1");
console.log(`${fences.length} fences, an attestation and a receipt are as specified.`);
