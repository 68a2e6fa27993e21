// The sections of a review.

import { count, facts, few, fields, h, notice, pill, section, sentence } from "./dom.js";
import { graph } from "./graph.js";
import { sideBySide } from "./sides.js";
import { budget } from "./standing.js";

const SIGNS = { "+": ["good", "added"], "-": ["bad", "removed"], "~": ["warn", "changed"] };
const KINDS = { effectContract: "contract" };
const ELSEWHERE =
  "The model reads these too. Their text is in your Skills' folders, and in the graph above.";

const kindName = (kind) => KINDS[kind] ?? kind;
const number = (value) => value.toLocaleString("en");

function signed(sign, ...text) {
  const [tone, word] = SIGNS[sign] ?? ["", null];
  return h(
    `div.signed.${tone}`,
    h("span.sign", { role: word && "img", "aria-label": word }, sign.replace("-", "−")),
    h("span", text),
  );
}

export function closureSection(sheet) {
  const short = (root) => h("code", { title: root }, root.slice(0, 12));
  const moved = sheet.approved_root && sheet.approved_root !== sheet.root;
  const note = sheet.root
    ? ["Root ", moved && [short(sheet.approved_root), " → "], short(sheet.root)]
    : "As far as it is known without a review.";
  const notes =
    sheet.notes?.length > 0 &&
    h(
      "div.notes.warn",
      few(sheet.notes, (text) => h("p", sentence(text)), 3),
    );
  return section("Closure", note, graph(sheet.graph), notes);
}

export function changesSection(sheet) {
  const first = !sheet.approved_root;
  const told = (node) => node.differences || node.fields?.length;
  const [read, others] = [true, false].map((wanted) =>
    sheet.nodes.filter((node) => told(node) && node.read === wanted),
  );
  const bare = Map.groupBy(
    sheet.nodes.filter((node) => !told(node)),
    (node) => node.kind,
  );
  const clauses = (sheet.clauses ?? []).filter((each) => each.sign);
  const terms = (sheet.terms ?? []).filter((each) => each.was !== null);
  const tally = Object.entries(SIGNS).map(([sign, [, word]]) => [
    sheet.nodes.filter((node) => node.sign === sign).length,
    word,
  ]);
  const note = tally
    .filter(([many]) => many)
    .map(([many, word]) => `${count(many, "node")} ${word}`);
  return section(
    first ? "What it holds" : "Changes",
    first
      ? "The model reads these definitions. Look for anything that should not be there."
      : note.join(", "),
    clauses.length + terms.length > 0 &&
      listing("Policy and terms", clauses.map(clause), terms.length > 0 && termsTable(terms)),
    read.map((node) => change(node, first)), // never folded away: the model reads all of it
    few(others, (node) => change(node, first), 20),
    [...bare].map(([kind, nodes]) =>
      listing(
        count(nodes.length, kindName(kind)),
        first && nodes[0].read && h("p.quiet", ELSEWHERE),
        few(nodes, mention),
      ),
    ),
    sheet.edges.length > 0 &&
      listing(
        "Edges",
        few(sheet.edges, (edge) => signed(...edge)),
      ),
    !first && sheet.nodes.length > 0 && effects(sheet.effects),
  );
}

const listing = (title, ...body) =>
  h("article.card.change", h("header", h("h3", title)), h("div.body", body));

function mention(node) {
  const more = [node.version, node.file_count && count(node.file_count, "file")]
    .filter(Boolean)
    .join(" · ");
  return signed(node.sign, node.locator, " ", h("span.quiet", more));
}

function change(node, first) {
  const [tone, word] = SIGNS[node.sign];
  const unlisted = node.files && node.file_count - node.files.length;
  return h(
    "article.card.change",
    h(
      "header",
      !first && pill(word, tone),
      h("h3.mono", node.locator),
      node.via.length > 0 && h("span.quiet", `via ${node.via.join(" → ")}`),
      node.read && !first && h("span.tag", "the model reads this"),
    ),
    node.differences?.map((difference) => sideBySide(difference, node.read)),
    node.fields && h("div.body", fields(node.fields)),
    node.files?.length > 0 &&
      h(
        "div.body",
        h(
          "p.quiet",
          `${count(node.file_count, "file")}. Only digests are kept, so there are no lines to compare.`,
        ),
        few(node.files, ([sign, name, how]) => signed(sign, name, " ", h("span.quiet", how))),
        unlisted > 0 && h("p.quiet", `The graph has the other ${number(unlisted)}, by folder.`),
      ),
  );
}

function effects(moved) {
  if (moved === null)
    return notice(
      "warn",
      "Declared effects: unknown",
      "Contracts cannot tell what this change makes possible.",
    );
  return (
    moved?.length > 0 &&
    listing(
      "Declared effects",
      few(moved, (effect) => signed(...effect)),
    )
  );
}

const clause = ({ kind, sign, text }) => signed(sign, h(`span.verb.${kind}`, kind), text);

function termsTable(terms) {
  return facts(
    terms.map(({ name, was, now }) => [
      name,
      was === null ? now : [h("del", was), " → ", h("ins", now)],
    ]),
  );
}

export function policySection({ clauses, terms }, budgets = []) {
  const nothing = !clauses.some((each) => each.kind === "allow" && each.sign !== "-");
  return section(
    "Policy",
    "",
    budgets.length > 0 && listing("Budgets", budgets.map(budget)),
    h(
      "div.pair",
      listing(
        "Clauses",
        clauses.map(clause),
        nothing &&
          h(
            "p.quiet",
            "No clause allows anything. Add some under the task's allow in policy.yaml.",
          ),
      ),
      terms && listing("Terms", termsTable(terms)),
    ),
  );
}

export function coverageSection(found) {
  if (!found) return null;
  const tile = (value, label) =>
    h("div.card.tile", h("strong", number(value)), h("span.quiet", label));
  const counts = (numbers, name = (value, key) => `${number(value)} ${key}`) =>
    Object.entries(numbers)
      .map(([key, value]) => name(value, key))
      .join(", ");
  const list = (items) =>
    items.length > 0 &&
    h(
      "div.lines.mono",
      few(items, (item) => h("div", item), 4),
    );
  const opaque = found.sinks["tool.call"] ?? [];
  const sinks = Object.entries(found.sinks).map(([op, tools]) => [op, tools.join(", ")]);
  const gaps = facts([
    ["Tools with no contract", list(opaque)],
    ["Can start programs", list(found.sinks["process.run"] ?? [])],
    ["Loaded at run time", list(found.dynamic_loads)],
    ["Unknowns", list(found.unknowns)],
    ["Left out", found.left_out.join(", ")],
  ]);
  return section(
    "Coverage",
    "How far the closure reaches, and what it cannot know.",
    h(
      "div.tiles",
      tile(
        Object.values(found.kinds).reduce((sum, each) => sum + each, 0),
        "nodes",
      ),
      tile(found.files, "files hashed"),
      tile(opaque.length, "tools with no contract"),
      tile(found.dynamic_loads.length + found.unknowns.length, "unknowns"),
    ),
    listing(
      "Bound",
      facts([
        ["Nodes", counts(found.kinds, (value, kind) => count(value, kindName(kind)))],
        ["Evidence", counts(found.evidence)],
      ]),
    ),
    sinks.length > 0 && listing("What its tools can do", facts(sinks)),
    gaps.firstChild && listing("Not bound", gaps),
  );
}
