// Elements are made here, from text nodes alone, so that nobody's text becomes markup.

export const byId = (id) => document.getElementById(id);

// visible spells out the characters that would hide or reorder text.
export const visible = (text) =>
  String(text).replace(/(?![\n\t])[\p{Cc}\p{Cf}\u2028\u2029]/gu, (c) => `\\u${c.codePointAt(0).toString(16).padStart(4, "0")}`);

// el makes "tag.class.class". Children may be nested in arrays, and false, null and "" are left out.
export function el(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  if (children[0]?.constructor === Object) {
    for (const [key, value] of Object.entries(children.shift())) {
      if (key.includes("-")) node.setAttribute(key, value);
      else node[key] = value;
    }
  }
  return fill(node, children);
}

export function fill(node, ...children) {
  const kept = children.flat(Infinity).filter((child) => child || child === 0);
  node.replaceChildren(...kept.map((child) => (child instanceof Node ? child : visible(child))));
  return node;
}

export const option = (value, label = value) => el("option", { value }, label);

export const count = (n, noun) => `${n.toLocaleString("en-GB")} ${noun}${n === 1 ? "" : "s"}`;

export const instant = (time) => time.replace("T", " ").replace(/\.\d+|Z$/g, "");

export const card = (title, aside, ...body) => el("section.card", el("div.head", el("h2", title), aside), body);

export const facts = (pairs) => el("dl.facts", pairs.map(([name, value]) => value && [el("dt", name), el("dd", value)]));

export const empty = (title, ...words) => el("div.card.empty", el("h2", title), el("p.muted", words));

export const needsLog = () => [
  "Start the console with ", el("code", "--data DATA"), ", a site's data folder, or with ", el("code", "--database URL"), " for PostgreSQL.",
];

export const announce = (words) => fill(byId("announcer"), words);

// enable leaves a button focusable, so that the keyboard does not lose its place.
export const enable = (button, enabled) => button.setAttribute("aria-disabled", !enabled);

export function onPress(id, act) {
  byId(id).addEventListener("click", (event) => event.currentTarget.getAttribute("aria-disabled") !== "true" && act());
}

export function debounced(act, delay) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(act, delay);
  };
}

export function confirmed(question) {
  const dialog = byId("confirm");
  fill(byId("confirm-title"), question);
  dialog.returnValue = "";
  byId("confirm-no").onclick = () => dialog.close();
  byId("confirm-yes").onclick = () => dialog.close("yes");
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}
