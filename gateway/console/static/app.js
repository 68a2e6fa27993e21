// The frame of the page: navigation, what is wrong, and which view is shown.

import { button, empty, failure, fill, h, redraw, taskLink } from "./dom.js";
import { listen, live, takeToken } from "./live.js";
import { logView } from "./log.js";
import { overview } from "./overview.js";
import { standing } from "./standing.js";
import { taskView } from "./task.js";
import { waitingView } from "./waiting.js";

const VIEWS = new Map([
  ["task", taskView],
  ["waiting", waitingView],
  ["log", logView],
]);
const ENDINGS = {
  locked: [
    "This page needs its link",
    "Open the link that `closurebound console` printed. It holds the token.",
  ],
  restarted: [
    "This link has run out",
    "Each start of the console has a token of its own. Open the link that it printed last.",
  ],
  stopped: [
    "The console has stopped",
    "Run `closurebound console`, and open the new link. Your gateways go on without it.",
  ],
};
const [main, nav, trouble] = ["main", "nav", "#trouble"].map((name) =>
  document.querySelector(name),
);
let leaving = new AbortController();

/** A view is given the rest of its address, and `on`, which listens to `live` for as long as it is shown. */
function route() {
  if (live.ended) return;
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const on = (event, work) => {
    live.addEventListener(event, work, { signal });
    work();
  };
  const [, name, ...words] = location.hash.split("/");
  fill(main, (VIEWS.get(name) ?? overview)(on, ...words));
  drawFrame();
}

function drawFrame() {
  if (live.ended) return;
  const waiting = live.pulse?.waiting.length ?? 0;
  const tasks = (live.status?.tasks ?? []).map((task) => [task.task, standing(task)]);
  document.title = [
    waiting && `(${waiting})`,
    live.status && `${live.status.project} ·`,
    "ClosureBound",
  ]
    .filter(Boolean)
    .join(" ");
  const here = location.hash || "#/";
  const item = (href, ...label) =>
    h(
      "a",
      { href, "aria-current": (here === href || here.startsWith(`${href}/`)) && "page" },
      label,
    );
  redraw(nav, [location.hash, waiting, tasks], () => [
    item("#/", "Overview"),
    item("#/waiting", "Waiting", waiting && h("span.badge", String(waiting))),
    item("#/log", "Log"),
    tasks.length && h("h2", "Tasks"),
    tasks.map(([name, { tone, label }]) =>
      item(
        taskLink(name),
        h("span.name", name),
        h(`span.dot.${tone}`, { role: "img", "aria-label": label, title: label }),
      ),
    ),
  ]);
  const error = live.troubles.pulse ?? live.troubles.status;
  const unreached = live.troubles.pulse || error?.store;
  const title = unreached
    ? "The store cannot be reached"
    : "The workspace does not load, so gateways refuse every call";
  redraw(trouble, [title, error?.message], () => error && failure(title, error));
}

live.addEventListener("pulse", drawFrame);
live.addEventListener("status", drawFrame);
live.addEventListener("ended", () => {
  leaving.abort();
  document.title = "ClosureBound";
  document.querySelector("dialog")?.close();
  [nav, trouble].forEach((each) => fill(each));
  fill(
    main,
    empty(
      ...ENDINGS[live.ended],
      live.ended === "stopped" && button("Try again", () => location.reload()),
    ),
  );
});
addEventListener("hashchange", () => {
  if (takeToken()) return location.reload();
  route();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});

takeToken();
route();
listen();
