// The decision log, newest first. The server filters, so the page holds only what it shows.

import {
  busy,
  button,
  copyable,
  count,
  empty,
  facts,
  failure,
  fill,
  h,
  heading,
  link,
  moment,
  pill,
  redraw,
  sentence,
  taskLink,
} from "./dom.js";
import { ask, live } from "./live.js";

const PAGE = 100; // calls that one search looks for
const MOST = 1000; // calls that news may add before the list starts anew
const DECISIONS = {
  "": "All",
  ALLOW_COMMIT: "Admitted",
  DENY: "Denied",
  REAUTHORIZE: "Reauthorize",
};
const SETTLED = {
  COMMITTED: ["Admitted", "good"],
  ABORTED: ["Aborted", "idle"],
  INDETERMINATE: ["In doubt", "warn"],
};

export function logView(on, sought) {
  const [list, foot, rows] = [h("ol.log"), h("div.foot"), new Map()];
  const text = h("input", {
    type: "search",
    value: sought,
    maxlength: "200",
    "aria-label": "Search",
    placeholder: "Search tools, paths, payees, reasons",
  });
  const task = h("select", { "aria-label": "Task" });
  const following = h("input", { type: "checkbox", checked: true });
  const choices = Object.entries(DECISIONS).map(([value, label]) =>
    h(
      "label",
      h("input", { type: "radio", name: "decision", value, checked: !value }),
      h("span", label),
    ),
  );
  const decision = h("div.choices", { role: "radiogroup", "aria-label": "Decision" }, choices);
  let search; // the one that is shown; answers to an earlier one are dropped
  let typing;

  function restart() {
    const exact = { decision: decision.querySelector(":checked").value, task: task.value };
    const filter = {
      text: text.value,
      fields: Object.fromEntries(Object.entries(exact).filter(([, value]) => value)),
    };
    search = { filter, seq: null, before: null, added: 0, busy: false, store: live.pulse?.store };
    older(search);
  }

  /** A settlement replaces its call's row. */
  function put(call, place) {
    const key = `${call.id} ${call.decision}`;
    const [old, row] = [rows.get(key), entry(call)];
    if (old) old.replaceWith(row);
    else if (place) list[place](row);
    if (row.parentNode) rows.set(key, row);
  }

  async function older(mine) {
    if (mine.seq !== null || !rows.size) fill(foot, busy("Reading the log…"));
    try {
      let found = 0;
      do {
        const page = await ask("log", { ...mine.filter, before: mine.before });
        if (mine !== search || !list.isConnected) return;
        if (mine.seq === null) {
          rows.clear();
          fill(list);
        }
        Object.assign(mine, {
          seq: mine.seq ?? page.seq,
          before: page.before,
          reached: page.reached,
        });
        page.calls.forEach((call) => put(call, "append"));
        found += page.calls.length;
        if (page.before) fill(foot, busy(`Searched back to ${moment(page.reached)}…`));
      } while (mine.before && found < PAGE);
      drawFoot();
    } catch (error) {
      mine.lostStore = error.store;
      if (mine === search)
        fill(
          foot,
          !error.store && failure("The log cannot be read", error, button("Try again", restart)),
        );
    }
  }

  function drawFoot() {
    const filtered = search.filter.text || Object.keys(search.filter.fields).length;
    const none = filtered
      ? ["No call matches", "Try fewer words, or another filter."]
      : [
          "No calls yet",
          "Each call that an agent makes through the gateway shows here as it is decided.",
        ];
    if (search.before)
      fill(
        foot,
        button("Show older calls", () => older(search)),
      );
    else
      fill(
        foot,
        rows.size ? h("p.quiet", `${count(rows.size, "call")}. That is all.`) : empty(...none),
      );
  }

  async function follow() {
    const [mine, seq] = [search, live.pulse?.seq];
    if (!mine || seq === undefined) return;
    mine.store ??= live.pulse.store;
    if (mine.lostStore || mine.store !== live.pulse.store) return restart();
    if (mine.seq === null || mine.busy || !following.checked || seq <= mine.seq) return;
    if (seq - mine.seq > MOST || mine.added > MOST) return restart();
    mine.busy = true;
    const news = await ask("news", { ...mine.filter, after: mine.seq }).catch(() => null); // the next pulse tries again
    mine.busy = false;
    if (!news || mine !== search) return;
    // The late settlement of a call that is older than the list is no new row.
    news.calls.forEach((call) => put(call, (!mine.before || call.at >= mine.reached) && "prepend"));
    Object.assign(mine, { seq: news.seq, added: mine.added + news.calls.length });
    if (!mine.before) drawFoot();
  }

  text.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(restart, 200);
  });
  [task, decision].forEach((each) => each.addEventListener("change", restart));
  on("pulse", follow);
  on("status", () => {
    const kept = task.value;
    const names = [
      ...new Set([...(live.status?.tasks.map((each) => each.task) ?? []), kept]),
    ].filter(Boolean);
    redraw(task, names, () => [
      h("option", { value: "" }, "Every task"),
      names.map((name) => h("option", { selected: name === kept }, name)),
    ]);
  });
  restart();
  return h(
    "div.page",
    heading("Log"),
    h(
      "div.stack",
      h("div.filters", text, decision, task, h("label.check", following, "Live")),
      list,
      foot,
    ),
  );
}

function verdict({ decision, settlement, handed, asked }) {
  if (handed) return asked ? ["Client asks", "accent"] : ["Handed over", "good"];
  if (decision === "ALLOW_COMMIT") return SETTLED[settlement] ?? ["In flight", "accent"];
  return [DECISIONS[decision] ?? decision, decision === "DENY" ? "bad" : "warn"];
}

function clock(seconds) {
  const date = new Date(seconds * 1000);
  const day =
    date.toDateString() !== new Date().toDateString() &&
    date.toLocaleDateString(undefined, { month: "short", day: "numeric" });
  return h(
    "time.quiet",
    { datetime: date.toISOString() },
    day && `${day} `,
    date.toLocaleTimeString(undefined, { hourCycle: "h23" }),
  );
}

function entry(call) {
  const [label, tone] = verdict(call);
  let more = null;
  const onclick = () => {
    more ??= particulars(call);
    if (more.parentNode) more.remove();
    else row.append(more);
    summary.setAttribute("aria-expanded", Boolean(more.parentNode));
  };
  const what = h("span.what", h("strong.mono", call.tool), " ", h("span.mono", call.effect));
  const summary = h(
    "button.summary",
    { type: "button", "aria-expanded": "false", onclick },
    clock(call.at),
    pill(label, tone),
    what,
  );
  const title = [h("strong", call.title), call.cause && [", at ", h("code", call.cause)], ". "];
  const why = [title, h("span", sentence(call.advice)), " ", lead(call)];
  const row = h("li", summary, call.title && h(`p.why.${tone}`, why));
  return row;
}

function lead({ leads, task }) {
  if (leads === "waiting") return h("a", { href: "#/waiting" }, "See waiting calls");
  if (!leads || !task) return leads && h("a", { href: "#/" }, "See the tasks");
  return leads === "review"
    ? h("a", { href: taskLink(task) }, "Review the task")
    : h("a", { href: `${taskLink(task)}/policy` }, "See its policy");
}

function particulars(call) {
  const unlisted = call.effect_count - call.effects.length;
  const effects =
    call.effects.length > 0 &&
    h(
      "div.lines.mono",
      call.effects.map((each) => h("div", each)),
      unlisted > 0 && `and ${count(unlisted, "more effect")}`,
    );
  const body = h(
    "div.particulars",
    facts([
      ["Tool", h("code", call.tool)],
      ["Decision", h("code", `${call.decision} (${call.reason})`)],
      ["Settlement", call.settlement && `${call.settlement} (${call.settled_by})`],
      ["Confirmed", call.asked ? "left to the client's prompt" : call.confirmed && "by a person"],
      ["Refused", call.refused && call.refused !== call.effects.join() && h("code", call.refused)],
      ["Effects", effects],
      [
        "Caller",
        [
          call.principal,
          call.task && `, in task ${call.task}`,
          call.server && `, to server ${call.server}`,
        ],
      ],
      ["Call", h("code", call.id)],
      ["Root", call.root && h("code", call.root)],
      ["Trace", call.trace && h("code", call.trace)],
    ]),
    call.settlement === "INDETERMINATE" &&
      link("See whether it needs settling", "#/waiting", "small"),
  );
  const advise = ({ clauses, partial }) => {
    const text =
      "The narrowest clause that would admit it. The agent chose this call, so add it under the task's `allow:` only if you mean it.";
    const more = partial ? " It may have further effects, which `closurebound explain` shows." : "";
    if (clauses.length) body.append(h("p", sentence(text + more)), copyable(clauses.join("\n")));
  };
  // While the policy does not load there is no clause to offer, and the page says so above.
  if (call.leads === "policy") ask("remedy", { call: call.id }).then(advise, () => {});
  return body;
}
