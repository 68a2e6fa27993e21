// What a gesture would make the browser request, by HTML's own rules. It changes nothing.
(gesture, target) => {
  // A field named "action" or "closest" hides that property of its form, so none is read directly.
  const get = (node, name) => Reflect.get(Object.getPrototypeOf(node), name, node);
  const call = (node, name, ...given) => get(node, name).apply(node, given);
  const is = (node, selector) => get(node, "nodeType") === 1 && call(node, "matches", selector);

  const FRAME = "iframe, frame, object, embed, fencedframe";
  const ROLES = ["checkbox", "radio", "switch", "option", "treeitem", "menuitemcheckbox", "menuitemradio"];
  const LINES = ["text", "search", "tel", "url", "email", "password", "number"];
  const BUTTONS = ["submit", "image", "button", "reset"];
  const submits = (node) =>
    is(node, "button, input") && node.form && ["submit", "image"].includes(node.type);

  const above = (node) => {
    const parent = get(node, "assignedSlot") ?? get(node, "parentNode");
    return [node, ...(parent ? above(get(parent, "nodeType") === 11 ? parent.host : parent) : [])];
  };
  const below = (node, found = []) => {
    found.push(node);
    const slotted = is(node, "slot") ? node.assignedElements() : [];
    const inner = get(node, "shadowRoot") ?? (is(node, FRAME) && node.contentDocument);
    for (const child of [...get(node, "children"), ...slotted, ...(inner ? [inner] : [])])
      below(child, found);
    return found;
  };
  const focused = (root) => {
    const node = get(root, "activeElement");
    const inner = node && (get(node, "shadowRoot") ?? (is(node, FRAME) && node.contentDocument));
    return (inner && focused(inner)) || node;
  };

  const submission = (form, button, typed, doubt) => {
    const setting = (own, name) => (button?.hasAttribute(own) ? button[own] : get(form, name));
    const method = setting("formMethod", "method").toUpperCase();
    if (method === "DIALOG") return [];
    const lines = (text) => text.replace(/\r\n?|\n/g, "\r\n");
    const fields = [...new FormData(form, button)].map(([name, value]) => [
      lines(name),
      lines(value.name ?? value),
    ]);
    const charset = get(form, "acceptCharset") || get(get(form, "ownerDocument"), "characterSet");
    const invalid = (field) => field !== typed && field.willValidate && !field.validity.valid;
    if (!setting("formNoValidate", "noValidate") && [...get(form, "elements")].some(invalid))
      doubt ??= "invalid";
    if (button?.matches(":disabled")) doubt ??= "invalid";
    if (button?.type === "image") doubt ??= "image";
    return [{
      url: setting("formAction", "action"),
      method,
      enctype: setting("formEnctype", "enctype"),
      unicode: /^utf-?8$/i.test(charset),
      fields,
      doubt,
    }];
  };
  const link = (node, href) => {
    const resolve = (url) => (URL.canParse(url, node.baseURI) ? [new URL(url, node.baseURI).href] : []);
    const pings = (node.getAttribute("ping")?.match(/\S+/g) ?? []).flatMap(resolve);
    return [
      ...resolve(href).map((url) => ({ url })),
      ...pings.map((url) => ({ url, method: "POST" })),
    ];
  };
  // The links and submit buttons that a click on any of these nodes would work.
  const activated = (nodes) => {
    const reached = nodes.flatMap((node) => {
      if (is(node, "label") && node.control) return [node.control];
      if (is(node, "img[usemap]")) return [...call(node.getRootNode(), "querySelectorAll", "area")];
      return [node];
    });
    return [...new Set(reached)].flatMap((node) => {
      if (submits(node)) return submission(node.form, node, null, null);
      const href = is(node, "a, area") ? node.getAttribute("href") ?? node.getAttribute("xlink:href") : null;
      return href === null ? [] : link(node, href);
    });
  };
  const implicit = (field, typed) => {
    const form = field.form;
    const owned = [...call(field.getRootNode(), "querySelectorAll", "button, input")].filter(
      (node) => node.form === form,
    );
    const button = owned.find(submits);
    const alone = owned.filter((node) => LINES.includes(node.type)).length === 1;
    const certain = is(field, "input") && (button || (alone && LINES.includes(field.type)));
    return submission(form, button, typed, certain ? null : "gesture");
  };
  const kind = (node) => {
    if (is(node, "input") && LINES.includes(node.type)) return "line";
    if (is(node, "textarea") || get(node, "isContentEditable")) return "text";
    return is(node, "select, input") && !BUTTONS.includes(node.type) ? "choice" : null;
  };

  if (gesture === "toggle") {
    const toggles = below(document).filter((node) => is(node, ROLES.map((r) => `[role~=${r}]`).join()));
    return { possible: activated(toggles.flatMap((node) => [...above(node), ...below(node)])) };
  }
  if (gesture === "accesskey")
    return { possible: activated(below(document).filter((node) => is(node, "[accesskey]"))) };
  if (gesture === "click") {
    // The pointer lands on whatever lies at the element's centre.
    const path = above(target);
    const holder = path.find((node) => is(node, "button, a, [role=button], [role=link]")) ?? target;
    const inside = below(holder).filter((node) => !path.includes(node));
    const control = path.find((node) => is(node, "label"))?.control;
    return {
      field: kind(target) ?? (control ? kind(control) : null),
      hidden: [target, ...inside].some((node) => is(node, FRAME)),
      requests: activated(path),
      possible: activated(inside),
    };
  }

  const node = target ?? focused(document) ?? document;
  const path = above(node), field = kind(node);
  const modal = target && call(get(node, "ownerDocument"), "querySelector", ":modal");
  // Keys that are meant for an element that cannot take the focus go to the one that has it.
  const deaf = target && (
    is(node, ":disabled, :read-only") ||
    !call(node, "checkVisibility", { visibilityProperty: true }) ||
    path.some((each) => is(each, "[inert]")) ||
    (modal && !path.includes(modal))
  );
  const presses = gesture !== "key";
  const implied = gesture === "enter" && field && is(node, "input, select") && node.form;
  return {
    field: deaf ? null : field,
    hidden: is(node, FRAME),
    name: field === "line" ? node.name : "",
    limit: field === "line" ? node.maxLength : -1,
    type: field === "line" ? node.type : "",
    requests: implied ? implicit(node, target) : presses && !field ? activated([node]) : [],
    possible: presses ? activated(path.slice(1)) : [],
  };
}
