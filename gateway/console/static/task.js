// One task: how it stands now, until the operator sets out to approve it.

import { approval } from "./approval.js";
import {
  absent,
  agreed,
  busy,
  button,
  empty,
  failure,
  fill,
  h,
  heading,
  link,
  moment,
  notice,
  pill,
  redraw,
} from "./dom.js";
import { act, ask, live } from "./live.js";
import { changesSection, closureSection, coverageSection, policySection } from "./sheet.js";
import { standing } from "./standing.js";

export function taskView(on, name, part) {
  const [top, closure, rest, page] = [h("div.stack"), h("div.page"), h("div.page"), h("div.page")];
  const status = () => live.status?.tasks.find((each) => each.task === name);
  let sheet = null;
  let approving = false;

  function watch() {
    approving = false;
    fill(page, top, closure, rest);
    update();
  }

  function approve() {
    approving = true;
    fill(page, approval(name, watch));
  }

  async function update() {
    if (approving) return;
    const task = status();
    redraw(top, [task, Boolean(live.status), Boolean(live.troubles.status)], () =>
      banner(name, task, approve),
    );
    closure.hidden = rest.hidden = !task;
    if (!task) return;
    if (!sheet) fill(closure, busy("Resolving its closure…"));
    try {
      const found = await ask("task", { task: name, known: sheet?.key ?? "" });
      if (found.graph) {
        sheet = found;
        fill(closure, closureSection(sheet), sheet.changed && changesSection(sheet));
      }
      redraw(rest, [sheet.key, task.budgets], () => [
        policySection(sheet, task.budgets),
        coverageSection(sheet.coverage),
      ]);
      if (part === "policy") rest.scrollIntoView();
      part = "";
    } catch (error) {
      sheet = null;
      fill(closure, failure("Its closure cannot be resolved", error));
      redraw(rest, null, () => []);
    }
  }

  fill(page, top, closure, rest);
  on("status", update);
  return page;
}

function banner(name, task, approve) {
  if (!live.status) return [heading(name), absent(live.troubles.status)];
  if (!task)
    return empty(
      "No such task",
      "policy.yaml has no task of this name.",
      link("See the tasks", "#/"),
    );
  const { tone, label, advice } = standing(task);
  const revoke = async () => {
    const warning =
      "Running gateways admit nothing more under it, until you approve the task again.";
    if (await agreed(`Revoke the grant of ${name}?`, warning, "Revoke"))
      act("revoke", { task: name }, `Revoked the grant of ${name}.`);
  };
  const about =
    task.root && `Grant ${task.atom} · held by ${task.principal} · until ${moment(task.expires)}`;
  const review = button(
    advice ? "Review and approve" : "Check servers and renew",
    approve,
    advice ? "primary" : "",
  );
  const actions = h("div.actions", task.grant === "current" && button("Revoke", revoke), review);
  return [
    heading(name, pill(label, tone), actions, about && h("p.quiet", about)),
    advice && notice(tone, "", advice),
  ];
}
