// Building the page. A string only ever becomes a text node, so no text of others is markup.

const SVG = "http://www.w3.org/2000/svg";
// How the server spells a character that would not show.
const SPELLED = /(<U\+[0-9A-F]{4,6}>|<tag:.>)/;

function build(element, classes, parts, toNodes) {
  if (classes.length) element.setAttribute("class", classes.filter(Boolean).join(" "));
  for (const part of parts.flat(Infinity)) {
    if (part instanceof Node) element.append(part);
    else if (typeof part === "string") for (const node of toNodes(part)) element.append(node);
    else if (part) setAll(element, part);
  }
  return element;
}

function setAll(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null)
      element.setAttribute(name, value === true ? "" : value);
  }
}

function spelled(text) {
  return text.split(SPELLED).map((piece, index) => {
    if (index % 2 === 0) return piece;
    const mark = document.createElement("span");
    return Object.assign(mark, {
      className: "hidden",
      title: "A hidden character",
      textContent: piece,
    });
  });
}

/** `h("a.class", {attributes}, ...children)`. Whatever is falsy is left out. */
export function h(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  return build(document.createElement(tag), classes, parts, spelled);
}

export function svg(name, ...parts) {
  const [tag, ...classes] = name.split(".");
  return build(document.createElementNS(SVG, tag), classes, parts, (text) => [text]);
}

export function fill(element, ...parts) {
  element.replaceChildren();
  return build(element, [], parts, spelled);
}

/** Draws anew only when `data` differs, so that a poll disturbs neither focus nor selection. */
export function redraw(element, data, draw) {
  const text = JSON.stringify(data);
  if (element.drawnFrom === text) return;
  element.drawnFrom = text;
  const controls = () => [...element.querySelectorAll("a, button")];
  const focused = controls().find((each) => each === document.activeElement);
  fill(element, draw());
  if (focused)
    controls()
      .find((each) => each.isEqualNode(focused))
      ?.focus({ preventScroll: true });
}

/** One of our sentences, in which backticks mark code. */
export const sentence = (text) =>
  text.split("`").map((piece, i) => (i % 2 ? h("code", piece) : piece));

export const button = (label, onclick, look = "") =>
  h(`button.button.${look}`, { type: "button", onclick }, label);
export const link = (label, href, look = "") => h(`a.button.${look}`, { href }, label);
export const pill = (label, tone) => h(`span.pill.${tone}`, label);
export const heading = (title, ...rest) => h("header.heading", h("h1", title), rest);
export const busy = (text) => h("p.busy", { role: "status" }, text);

export function section(title, note, ...body) {
  return h(
    "section",
    { "aria-label": title },
    h("header", h("h2", title), note && h("p.quiet", note)),
    body,
  );
}

export function notice(tone, title, text, ...actions) {
  const body = h("div", h("strong", title), text && h("p", sentence(text)));
  return h(`div.notice.${tone}`, body, actions.some(Boolean) && h("div.actions", actions));
}

export function failure(title, error, ...actions) {
  const shown = notice("bad", title, error.message, ...actions);
  if (error.notes?.length)
    shown.firstChild.append(
      h(
        "div.lines.mono",
        error.notes.map((line) => h("div", line)),
      ),
    );
  return shown;
}

export function empty(title, text, ...actions) {
  return h("div.empty", h("h2", title), h("p", sentence(text)), actions);
}

/** In place of what has not come yet, or cannot. */
export function absent(trouble) {
  return trouble
    ? empty("Nothing to show yet", "This page fills in by itself once the trouble above is mended.")
    : busy("Looking…");
}

export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.filter((pair) => pair?.[1]).map(([name, value]) => [h("dt", name), h("dd", value)]),
  );
}

/** Named values, whole and line by line. */
export function fields(list) {
  const value = (field) =>
    h(
      `div.lines.${field.prose ? "" : "mono"}`,
      field.lines.map((line) => h("div", line)),
    );
  return list.length > 0 && facts(list.map((field) => [field.at, value(field)]));
}

/** The first few, and a button for the rest. */
export function few(items, draw, most = 8) {
  if (items.length <= most + 2) return items.map(draw);
  const rest = items.slice(most);
  const more = h(
    "button.more",
    { type: "button" },
    `Show more (${rest.length.toLocaleString("en")} left)`,
  );
  more.addEventListener("click", () => more.replaceWith(h("div.rest", few(rest, draw, 500))));
  return [items.slice(0, most).map(draw), more];
}

export function copyable(text) {
  const copy = () => navigator.clipboard.writeText(text).then(() => toast("Copied."));
  return h("div.copyable", h("code", text), button("Copy", copy, "small"));
}

export function toast(text) {
  const note = h("div", sentence(text));
  fill(document.querySelector("#toast"), note);
  setTimeout(() => note.remove(), 6000);
}

/** Resolves to whether the operator agreed. */
export function agreed(title, text, verb) {
  return new Promise((resolve) => {
    const buttons = [
      button("Cancel", () => dialog.close()),
      button(verb, () => dialog.close("yes"), "danger"),
    ];
    const dialog = h(
      "dialog",
      { "aria-label": title },
      h("h2", title),
      h("p", text),
      h("div.actions", buttons),
    );
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
    document.body.append(dialog);
    dialog.showModal();
  });
}

export const count = (number, noun) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const taskLink = (task) => `#/task/${encodeURIComponent(task)}`;

export function moment(seconds) {
  return new Date(seconds * 1000).toLocaleString(undefined, {
    dateStyle: "medium",
    timeStyle: "short",
  });
}
