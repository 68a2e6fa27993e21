// A task's entry in the status, in words and in meters.

import { h, moment } from "./dom.js";

const SOON = 3 * 86400; // seconds
const REFUSED = "Its calls are refused until you approve it again.";
const LAPSED = {
  none: ["idle", "Not approved", "Its calls are refused until you approve it."],
  invalid: ["bad", "Invalid grant", REFUSED],
  expired: ["bad", "Expired", REFUSED],
  revoked: ["bad", "Revoked", REFUSED],
  superseded: ["bad", "Superseded", `Its grant file is not its newest. ${REFUSED}`],
  unknown: ["bad", "Unknown grant", `Its grant was not made with this store. ${REFUSED}`],
};

/** `advice` is there only if the task needs the operator. */
export function standing(task) {
  const told = (tone, label, advice) => ({ tone, label, advice: task.error ?? advice });
  if (task.grant !== "current")
    return told(...(LAPSED[task.grant] ?? ["bad", task.grant, REFUSED]));
  if (task.error) return told("bad", "Cannot be checked");
  if (task.drifted)
    return told(
      "warn",
      "Changed",
      "Its closure is not the approved one, so its calls are refused.",
    );
  if (task.changed)
    return told(
      "warn",
      "Policy edited",
      "What the edit narrows holds already. What it widens waits for you.",
    );
  if (task.expires - Date.now() / 1000 < SOON)
    return told("good", "Approved", `Its grant ends on ${moment(task.expires)}.`);
  return told("good", "Approved");
}

function meter(used, limit, unit) {
  const share = Number(limit) ? Number(used) / Number(limit) : 1;
  const bar = h(`span.${share >= 1 ? "bad" : share >= 0.8 ? "warn" : ""}`);
  bar.style.width = `${Math.min(share, 1) * 100}%`;
  const range = {
    role: "meter",
    "aria-label": unit,
    "aria-valuenow": String(used),
    "aria-valuemax": String(limit),
  };
  return h(
    "div.meter",
    h("div", h("strong", String(used)), ` of ${limit} ${unit}`),
    h("div.bar", range, bar),
  );
}

export function budget({ clause, used, limit }) {
  return h(
    "div.budget",
    h("div.mono.quiet", clause),
    h(
      "div.meters",
      limit.calls !== null && meter(used.calls, limit.calls, "calls"),
      limit.total && meter(used.total, limit.total, limit.currency),
    ),
  );
}
