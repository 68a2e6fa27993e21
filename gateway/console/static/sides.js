// One field, as approved and as it is now.

import { count, h } from "./dom.js";

const CONTEXT = 3; // unchanged lines that stay in view around a change

function side(given, tag, same) {
  const kind = !given ? "blank" : same ? "same" : tag;
  const [number, ...parts] = given ?? [""];
  const text = parts.map((part, index) => (index % 2 && part ? h(tag, part) : part));
  return [h(`td.number.${kind}`, String(number)), h(`td.text.${kind}`, text)];
}

const row = ({ same, old, new: now }) =>
  h(`tr.${same ? "same" : ""}`, side(old, "del", same), side(now, "ins", same));

function folded(rows) {
  const unfold = () => {
    fold.parentNode.after(h("tbody", rows.map(row)));
    fold.parentNode.remove();
  };
  const fold = h(
    "tr",
    h(
      "td.fold",
      { colspan: "4" },
      h(
        "button.more",
        { type: "button", onclick: unfold },
        `Show ${count(rows.length, "unchanged line")}`,
      ),
    ),
  );
  return fold;
}

/** With `whole`, no unchanged line is folded away. */
export function sideBySide({ at, note, rows }, whole) {
  const near = (index) =>
    rows.slice(Math.max(index - CONTEXT, 0), index + CONTEXT + 1).some((each) => !each.same);
  const runs = [];
  rows.forEach((each, index) => {
    const shown = whole || near(index);
    if (runs.at(-1)?.shown !== shown) runs.push({ shown, rows: [] });
    runs.at(-1).rows.push(each);
  });
  const head = h(
    "tr",
    h("th", { colspan: "2" }, h("code", at), h("span", " approved")),
    h("th", { colspan: "2" }, "now"),
  );
  const columns = h(
    "colgroup",
    [0, 1].map(() => [h("col.number"), h("col")]),
  );
  const bodies = runs.map((run) =>
    h("tbody", run.shown || run.rows.length <= CONTEXT ? run.rows.map(row) : folded(run.rows)),
  );
  return note
    ? h("div.body", h("p", h("code", at), `: ${note}`))
    : h("table.sides", columns, h("thead", head), bodies);
}
