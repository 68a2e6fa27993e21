// The console's server, and what the page last heard from it.

import { toast } from "./dom.js";

const PULSE = 1000; // milliseconds
const CALM = 10_000; // between looks at the files while nothing else moves

/** Fires "pulse", "status" and "ended". */
export const live = Object.assign(new EventTarget(), {
  pulse: null,
  status: null,
  troubles: {},
  ended: "",
});

/** The token leaves the address at once. Session storage is this tab's and this port's alone. */
export function takeToken() {
  const token = location.hash.match(/^#token=([\w-]+)$/)?.[1];
  if (token) {
    sessionStorage.setItem("token", token);
    history.replaceState(null, "", "#/");
  }
  return Boolean(token);
}

/** For good: whatever answers on this port later is not the console that gave us the token. */
function end(why) {
  live.ended ||= why;
  live.dispatchEvent(new Event("ended"));
  return new Promise(() => {});
}

export async function ask(action, values = {}) {
  const token = sessionStorage.getItem("token");
  if (!token || live.ended) return end("locked");
  let response, answer;
  try {
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    response = await fetch(`/api/${action}`, {
      method: "POST",
      headers,
      body: JSON.stringify(values),
    });
    answer = await response.json();
  } catch {
    return end("stopped");
  }
  if (response.status === 401) return end("restarted");
  if (!response.ok) throw Object.assign(new Error(answer.problem), answer);
  return answer;
}

/** Something that changes the workspace. Says how it went, and looks at everything again. */
export async function act(action, values, done) {
  try {
    await ask(action, values);
    toast(done);
  } catch (error) {
    toast(`Nothing was done: ${error.message}`);
  }
  await refresh("pulse");
  await refresh("status");
}

const asked = { pulse: 0, status: 0 };
const heard = { pulse: 0, status: 0 };

export async function refresh(what) {
  const turn = ++asked[what];
  const [answer, trouble] = await ask(what).then(
    (found) => [found, null],
    (error) => [null, error],
  );
  if (turn < heard[what]) return; // a later answer came first
  heard[what] = turn;
  live[what] = answer;
  live.troubles[what] = trouble;
  live.dispatchEvent(new Event(what));
}

const pause = (time) => new Promise((resolve) => setTimeout(resolve, time));

async function keepPulse() {
  for (;;) {
    await pause(PULSE);
    await refresh("pulse");
  }
}

/** The status hashes files, so it is asked for when something moved, and never back to back. */
async function keepStatus() {
  const marks = () => `${live.pulse?.seq} ${live.pulse?.edits}`;
  let seen;
  let last = 0;
  addEventListener("focus", () => (seen = null));
  for (;;) {
    const began = performance.now();
    seen = marks();
    await refresh("status");
    const took = Math.min(last, performance.now() - began); // one slow look is only a cold cache
    last = performance.now() - began;
    await pause(4 * took);
    const due = performance.now() + Math.max(CALM, 20 * took);
    while (document.hidden || (seen === marks() && performance.now() < due)) await pause(PULSE / 4);
  }
}

export async function listen() {
  await refresh("pulse");
  await Promise.all([keepPulse(), keepStatus()]);
}
