// The calls that wait for a person: to be confirmed, or to be settled.

import {
  absent,
  button,
  count,
  empty,
  fields,
  h,
  heading,
  link,
  moment,
  pill,
  redraw,
  taskLink,
} from "./dom.js";
import { act, live } from "./live.js";

const STEADY = 700; // milliseconds
const ANSWERS = {
  confirm: [
    ["Reject", "rejected", "danger"],
    ["Confirm", "confirmed", "primary"],
  ],
  settle: [
    ["It did not happen", "aborted", ""],
    ["It went through", "committed", ""],
  ],
};
const IDLE =
  "A call under a clause with `ask: true` shows here, and goes no further until you answer.";
const ONCE =
  "A yes covers this one call, if nothing has changed since it asked. An agent that has stopped waiting must repeat it.";
const DOUBT =
  "This call was sent, and no clear answer came. Check with its server. If it did not happen, its budget is returned and the agent may try again.";
const HANDED =
  "The client was left to carry this out, and has not reported back: it may still be running, or asking you. If you declined it there, it did not happen, and its budget is returned.";

export function waitingView(on) {
  const [list, none] = [h("fieldset.stack"), h("div")];
  const cards = new Map();
  let steadying, above;

  // When the list comes, moves or loses a card, a call's button can slide under the pointer.
  function steady() {
    list.disabled = true;
    clearTimeout(steadying);
    steadying = setTimeout(() => (list.disabled = false), STEADY);
  }

  on("pulse", () => {
    // A call that asked may need settling by the next pulse, under the same id.
    const calls = new Map(live.pulse?.waiting.map((call) => [`${call.id} ${call.needs}`, call]));
    for (const [key, card] of cards) {
      if (calls.has(key)) continue;
      card.remove();
      cards.delete(key);
      steady();
    }
    if (calls.size && !cards.size) steady();
    for (const [key, call] of calls) {
      if (!cards.has(key)) cards.set(key, list.appendChild(waitingCard(call)));
      if (call.expires)
        cards.get(key).querySelector("time").textContent = left(call.expires - live.pulse.now);
    }
    const trouble = live.troubles.pulse;
    redraw(none, [live.pulse && calls.size, Boolean(trouble)], () =>
      live.pulse
        ? !calls.size && empty("No call waits for you", IDLE, link("See the log", "#/log"))
        : absent(trouble),
    );
  });
  on("status", () => {
    if (above !== live.troubles.status?.message) steady();
    above = live.troubles.status?.message;
  });
  return h("div.page", heading("Waiting calls"), h("div", list, none));
}

function left(seconds) {
  return `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")} left to answer`;
}

function waitingCard(call) {
  const asks = call.needs === "confirm";
  const more = call.effect_count - call.effects.length;
  const answers = ANSWERS[call.needs].map(([label, answer, look]) => {
    const give = () => {
      answers.forEach((each) => (each.disabled = true));
      act("answer", { call: call.id, answer }, `The call to ${call.tool} is ${answer}.`).then(() =>
        answers.forEach((each) => (each.disabled = false)),
      );
    };
    return button(label, give, look);
  });
  return h(
    "article.card.waiting",
    { "aria-label": call.tool },
    h(
      "header",
      asks ? pill("Asks", "accent") : pill("Outcome unknown", "warn"),
      h(
        "span",
        h("code", call.tool),
        ` by ${call.principal}, in task `,
        h("a", { href: taskLink(call.task) }, call.task),
      ),
      h("code.quiet", call.id),
      h("time.quiet", !asks && moment(call.at)),
    ),
    h(
      "div.effects",
      call.effects.map((effect) => h("p", effect)),
    ),
    more > 0 &&
      h("p.quiet", `And ${count(more, "more effect")}${asks ? ", for which no clause asks" : ""}.`),
    call.arguments.length > 0 &&
      h("div.given", h("h3", "Arguments, as the agent wrote them"), fields(call.arguments)),
    call.answers.length > 0 && h("div.given", h("h3", "Answers"), fields(call.answers)),
    h("footer", h("p.quiet", asks ? ONCE : call.handed ? HANDED : DOUBT), h("div.actions", answers)),
  );
}
