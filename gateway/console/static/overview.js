// What needs the operator, and how each task stands.

import {
  absent,
  agreed,
  button,
  count,
  empty,
  facts,
  h,
  heading,
  link,
  moment,
  notice,
  pill,
  redraw,
  section,
  taskLink,
} from "./dom.js";
import { act, live } from "./live.js";
import { budget, standing } from "./standing.js";

export function overview(on) {
  const page = h("div.page");
  const draw = () => {
    const waiting = live.pulse?.waiting.length ?? 0;
    redraw(page, [live.status, waiting, Boolean(live.troubles.status)], () => [
      heading("Overview", live.status && h("p.quiet.mono", live.status.workspace)),
      live.status
        ? contents(live.status, waiting)
        : [waitingNotice(waiting), absent(live.troubles.status)],
    ]);
  };
  on("pulse", draw);
  on("status", draw);
  return page;
}

function waitingNotice(waiting) {
  const title = `${count(waiting, "call")} ${waiting === 1 ? "waits" : "wait"} for you`;
  return waiting > 0 && notice("accent", title, "", link("Answer", "#/waiting", "primary"));
}

function contents({ tasks, labels, bypasses }, waiting) {
  if (!tasks.length)
    return [
      h("div.stack", waitingNotice(waiting), bypasses.map(bypass)),
      empty("No tasks yet", "Add one under `tasks:` in policy.yaml. It shows here when you save."),
    ];
  const needy = tasks.map((task) => [task.task, standing(task)]).filter(([, { advice }]) => advice);
  return [
    h(
      "div.stack",
      waitingNotice(waiting),
      needy.map(([name, { tone, label, advice }]) =>
        notice(tone, `${name}: ${label.toLowerCase()}`, advice, link("Review", taskLink(name))),
      ),
      bypasses.map(bypass),
      !waiting &&
        !needy.length &&
        !bypasses.length &&
        notice(
          "good",
          "Nothing needs you",
          "Every task is approved, and its files are as they were.",
        ),
    ),
    section("Tasks", "", h("div.cards", tasks.map(card))),
    labels.length > 0 &&
      section(
        "Labels",
        "An agent that has read labelled data can pass it on only where a clause lists the label.",
        h("div.card.rows", labels.map(mark)),
      ),
  ];
}

function bypass({ config, server, hook, disabled, error }) {
  if (error) return notice("warn", "It is not known which servers bypass the gateway", error);
  if (hook)
    return notice(
      "warn",
      `The tools of ${hook} bypass the gateway`,
      disabled
        ? `${config} has \`disableAllHooks\`, so the hook does not run. Remove that.`
        : `${config} no longer runs the hook. Run \`closurebound init --hook\`.`,
    );
  return notice(
    "warn",
    `Server ${server} bypasses the gateway`,
    `${config} starts it directly. Give that file to \`closurebound init --write --from\`.`,
  );
}

function card(task) {
  const { tone, label } = standing(task);
  const nodes = Object.values(task.coverage?.kinds ?? {}).reduce((sum, each) => sum + each, 0);
  return h(
    "article.card.task",
    h("header", h("h3", h("a", { href: taskLink(task.task) }, task.task)), pill(label, tone)),
    task.root
      ? facts([
          ["Servers", task.servers.join(", ") || "none"],
          ["Closure", `${count(nodes, "node")}, ${count(task.coverage.files, "file")} hashed`],
          ["Holder", task.principal],
          ["Expires", moment(task.expires)],
        ])
      : h("p.quiet", "It has no usable grant. Open it to see what it would be allowed."),
    task.budgets?.map(budget),
  );
}

function mark({ principal, label, call }) {
  const clear = async () => {
    const warning =
      "Do this only once the agent no longer holds what it read: it can then send anything that its clauses allow.";
    if (await agreed(`Clear ${label} from ${principal}?`, warning, "Clear"))
      act("clear", { principal, label }, `Cleared ${label}.`);
  };
  const where = h("a", { href: `#/log/${encodeURIComponent(call)}` }, "this call");
  return h(
    "div.row",
    h("span", h("strong", principal), " read data labelled ", pill(label, "warn"), " in ", where),
    button("Clear", clear, "small"),
  );
}
