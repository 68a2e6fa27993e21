// The closure, drawn left to right. It is a tree to the keyboard and to a screen reader.

import { busy, button, facts, failure, fields, fill, h, svg, toast } from "./dom.js";
import { ask } from "./live.js";

const [HEIGHT, PITCH, GAP, MARGIN, WIDEST] = [38, 46, 44, 16, 220];
const [INSET, HANDLE] = [14, 22]; // room in a box before its text, and after it
const SMALLEST = 0.8; // a wide graph shrinks this far before it scrolls
const SIGNS = { "+": "added", "-": "removed", "~": "changed" };
const ruler = document.createElement("canvas").getContext("2d");

function measure(text, font) {
  ruler.font = `${font} ${getComputedStyle(document.body).fontFamily}`;
  return ruler.measureText(text).width;
}

/** The middle gives way, as both ends of a name or a path tell. The inspector has it whole. */
function fitted(text, font) {
  let [shown, keep] = [text, Math.min(text.length, 48)];
  while (shown.length > 48 || measure(shown, font) > WIDEST - INSET - HANDLE) {
    keep -= 2;
    shown = `${text.slice(0, keep * 0.4)}…${text.slice(-keep * 0.6)}`;
  }
  return { text: shown, width: measure(shown, font) };
}

function adopt(item, parent, at) {
  const about = [SIGNS[item.sign], item.noun].filter(Boolean).join(" ");
  const caption = [about, item.note].filter(Boolean).join(" · ");
  Object.assign(item, { parent, at, caption, open: Boolean(item.below) });
  item.lines = [fitted(item.label, "600 12.5px"), fitted(caption, "11px")];
  item.below?.forEach((each, index) => adopt(each, item, [...at, index]));
  return item;
}

const shownBelow = (item) => (item.open ? item.below : []);
const inOrder = (item) => [item, ...shownBelow(item).flatMap(inOrder)];

/** Children fan out around their parent where the column has room, so opening one moves no box before it. */
function layOut(root) {
  root.y = MARGIN + (Math.min(Math.max(shownBelow(root).length - 1, 0), 8) * PITCH) / 2;
  let [x, height] = [MARGIN, 0];
  for (let column = [root]; column.length; column = column.flatMap(shownBelow)) {
    const width =
      INSET + HANDLE + Math.max(...column.flatMap((item) => item.lines.map((line) => line.width)));
    let free = MARGIN;
    for (const item of column) {
      Object.assign(item, { x, width });
      height = Math.max(height, item.y + HEIGHT);
      const below = shownBelow(item);
      const top = Math.max(free, item.y - ((below.length - 1) * PITCH) / 2);
      below.forEach((each, index) => (each.y = top + index * PITCH));
      if (below.length) free = top + below.length * PITCH + PITCH / 5;
    }
    x += width + GAP;
  }
  return { width: x - GAP + MARGIN, height: height + MARGIN };
}

function curve(from, to, look) {
  const [x1, y1, y2] = [from.x + from.width, from.y + HEIGHT / 2, to.y + HEIGHT / 2];
  const ahead = to.x > from.x;
  const x2 = ahead ? to.x : to.x + to.width;
  const bend = ahead ? GAP / 2 : GAP * 0.8;
  return svg(`path.edge.${look}`, {
    d: `M${x1} ${y1}C${x1 + bend} ${y1} ${ahead ? x2 - bend : x2 + bend} ${y2} ${x2} ${y2}`,
  });
}

export function graph({ key, top }) {
  const root = adopt(top, null, []);
  const [canvas, inspector] = [
    h("div.canvas", { tabindex: "-1" }),
    h("div.inspector", { "aria-live": "polite" }),
  ];
  let [current, chosen, related] = [root, null, new Set()];

  function box(item) {
    const [label, caption] = item.lines;
    const aria = {
      role: "treeitem",
      tabindex: item === current ? "0" : "-1",
      "aria-label": [item.label, item.caption, item.lit && !item.sign && "holds a change"]
        .filter(Boolean)
        .join(", "),
      "aria-level": String(item.at.length + 1),
      "aria-expanded": item.opens && String(item.open),
      "aria-selected": String(item === chosen),
    };
    item.element = svg(
      `g.node.${item.kind}.${SIGNS[item.sign] ?? ""}.${item.lit ? "lit" : ""}`,
      { ...aria, transform: `translate(${item.x} ${item.y})`, onclick: () => choose(item) },
      svg("title", [item.edge, item.label].filter(Boolean).join(" ")),
      item.kind === "group" &&
        svg("rect.behind", { x: 3, y: 3, width: item.width, height: HEIGHT, rx: 8 }),
      svg("rect.box", { width: item.width, height: HEIGHT, rx: 8 }),
      svg("rect.kind", { x: 5, y: 9, width: 3, height: HEIGHT - 18, rx: 1.5 }),
      svg("text.label", { x: INSET, y: caption.text ? 16 : 23 }, label.text),
      svg("text.caption", { x: INSET, y: 30 }, caption.text),
      item.opens &&
        svg("path.handle", {
          d: `M${item.width - 15} ${HEIGHT / 2}h8${item.open ? "" : "m-4-4v8"}`,
        }),
    );
    return item.element;
  }

  function draw() {
    const [size, items, focused] = [
      layOut(root),
      inOrder(root),
      canvas.contains(document.activeElement),
    ];
    const { scrollLeft, scrollTop } = canvas;
    const edges = items
      .slice(1)
      .toSorted((a, b) => a.lit - b.lit)
      .map((item) => curve(item.parent, item, item.lit ? "lit" : ""));
    const others = items.filter(
      (item) =>
        related.has(item.node) &&
        item.parent !== chosen &&
        item !== chosen.parent &&
        item !== chosen,
    );
    const across = others.map((item) =>
      item.x < chosen.x ? curve(item, chosen, "across") : curve(chosen, item, "across"),
    );
    const frame = {
      viewBox: `0 0 ${size.width} ${size.height}`,
      role: "tree",
      "aria-label": "Closure graph",
      onkeydown,
    };
    const picture = svg("svg", frame, edges, across, items.map(box));
    picture.style.width = `clamp(${size.width * SMALLEST}px, 100%, ${size.width}px)`;
    fill(canvas, picture);
    canvas.scrollTo(scrollLeft, scrollTop);
    if (focused) current.element.focus({ preventScroll: true });
  }

  /** Scrolls the canvas alone, and as little as will do. */
  function reveal(item) {
    const within = (now, start, length, room) =>
      Math.min(Math.max(now, start + length + MARGIN - room), start - MARGIN);
    const [shown, picture] = [item.element, canvas.firstChild].map((each) =>
      each.getBoundingClientRect(),
    );
    canvas.scrollTo(
      within(canvas.scrollLeft, shown.x - picture.x, shown.width, canvas.clientWidth),
      within(canvas.scrollTop, shown.y - picture.y, shown.height, canvas.clientHeight),
    );
  }

  async function toggle(item) {
    try {
      item.below ??= (await ask("branch", { graph: key, at: item.at })).map((each, index) =>
        adopt(each, item, [...item.at, index]),
      );
    } catch (error) {
      return toast(error.message);
    }
    item.open = !item.open;
    if (!inOrder(root).includes(current)) current = item;
    draw();
    if (item.open) [item.below.at(-1), item.below[0]].forEach(reveal);
    reveal(item);
  }

  /** A click on an open node shows it. Only a second click closes it. */
  async function choose(item) {
    const again = item === chosen;
    [current, chosen] = [item, item];
    if (!again) related = new Set();
    draw();
    if (item.opens && (again || !item.open || !item.node)) toggle(item);
    if (!again) await inspect(item);
  }

  async function inspect(item) {
    if (!item.node)
      return fill(
        inspector,
        item.kind !== "group" &&
          h("p", h("code", item.label), ` ${item.caption}, bound by its digest.`),
      );
    fill(inspector, busy("Reading…"));
    const node = await ask("node", { graph: key, node: item.node }).catch((error) => error);
    if (item !== chosen) return;
    if (node instanceof Error) return fill(inspector, failure("", node));
    related = new Set([...node.to.links, ...node.from.links].map(([, name]) => name));
    const close = () => {
      [chosen, related] = [null, new Set()];
      fill(inspector);
      draw();
      current.element.focus();
    };
    fill(
      inspector,
      h("header", h("h3.mono", node.locator), button("Close", close, "small")),
      described(node),
    );
    draw();
  }

  function onkeydown(event) {
    const items = inOrder(root);
    const go = (item) => {
      current = item ?? current;
      draw();
      reveal(current);
    };
    const keys = {
      ArrowDown: () => go(items[items.indexOf(current) + 1]),
      ArrowUp: () => go(items[items.indexOf(current) - 1]),
      ArrowRight: () => (current.open ? go(current.below[0]) : current.opens && toggle(current)),
      ArrowLeft: () => (current.open ? toggle(current) : go(current.parent)),
      Home: () => go(root),
      End: () => go(items.at(-1)),
      Enter: () => choose(current),
      " ": () => choose(current),
    };
    if (!keys[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    keys[event.key]();
  }

  draw();
  requestAnimationFrame(() => reveal(inOrder(root).find((item) => item.lit && !item.open) ?? root));
  const legend = root.lit && Object.values(SIGNS).map((word) => h(`span.key.${word}`, word));
  return h(
    "div.card.graph",
    canvas,
    h("footer", h("span", "Select a box to open and inspect it. The arrow keys work too."), legend),
    inspector,
  );
}

function described(node) {
  const links = ({ count, links: listed }) => {
    const rest = count - listed.length;
    const byKind = [...Map.groupBy(listed, ([kind]) => kind)];
    const lines = byKind.map(([kind, each]) =>
      h("div", h("span.quiet", `${kind} `), each.map((edge) => edge[2]).join(", ")),
    );
    return (
      count > 0 &&
      h("div.lines", lines, rest > 0 && h("div.quiet", `and ${rest.toLocaleString("en")} more`))
    );
  };
  const about = [
    ["Version", node.version],
    ["Evidence", node.evidence],
    ["Edges in", links(node.from)],
    ["Edges out", links(node.to)],
  ];
  return [facts(about), fields(node.fields)];
}
