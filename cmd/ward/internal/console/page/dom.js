// Elements are made here, from text nodes alone, so that nobody's text becomes markup.

/**
 * byId is for an element that is known to be there.
 * @template {string} Id
 * @param {Id} id
 */
export const byId = (id) => /** @type {Page.WithId<Id>} */ (document.getElementById(id));

// visible spells out the characters that would hide or reorder text.
/** @param {unknown} text */
export const visible = (text) =>
  String(text).replace(/(?![\n\t])[\p{Cc}\p{Cf}\u2028\u2029]/gu, (c) => `\\u${c.codePointAt(0)?.toString(16).padStart(4, "0")}`);

/**
 * el makes "tag.class.class". Children may be nested in arrays, and false, null and "" are left out.
 * @template {string} Name
 * @param {Name} name
 * @param {Page.Properties<Page.Made<Name>> | Page.Child} [first] the element's properties, or its first child
 * @param {Page.Child[]} children
 */
export function el(name, first, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = /** @type {Page.Made<Name>} */ (document.createElement(tag));
  node.classList.add(...classes);
  if (first?.constructor !== Object) return fill(node, /** @type {Page.Child} */ (first), children);
  for (const [key, value] of Object.entries(first)) {
    if (key.includes("-")) node.setAttribute(key, value);
    else Object.assign(node, { [key]: value });
  }
  return fill(node, children);
}

/** @type {<Parent extends Element>(node: Parent, ...children: Page.Child[]) => Parent} */
export function fill(node, ...children) {
  const kept = /** @type {unknown[]} */ (children).flat(Infinity).filter((child) => child || child === 0);
  node.replaceChildren(...kept.map((child) => (child instanceof Node ? child : visible(child))));
  return node;
}

// refill is fill for an element that can take the focus. If a button within it has the focus, that goes
// to the new one with the same text, or else to the element.
/** @type {(node: HTMLElement, ...children: Page.Child[]) => void} */
export function refill(node, ...children) {
  const focused = document.activeElement;
  if (!focused || !node.contains(focused) || focused === node) return void fill(node, children);
  const alike = () => [.../** @type {NodeListOf<HTMLElement>} */ (node.querySelectorAll("button, summary"))].filter((e) => e.textContent === focused.textContent);
  const place = alike().findIndex((e) => e === focused);
  fill(node, children);
  const next = alike()[place] ?? node, fold = next.closest("details");
  if (fold && next.tagName !== "SUMMARY") fold.open = true;
  next.focus({ preventScroll: true });
}

/** @type {(value: string, label?: string) => HTMLOptionElement} */
export const option = (value, label = value) => el("option", { value }, label);

/** @type {(n: number, noun: string) => string} */
export const count = (n, noun) => `${n.toLocaleString("en-GB")} ${noun}${n === 1 ? "" : "s"}`;

/** @param {string} time */
export const instant = (time) => time.replace("T", " ").replace(/\.\d+|Z$/g, "");

/** @type {(title: string, aside: Page.Child, ...body: Page.Child[]) => HTMLElement} */
export const card = (title, aside, ...body) => el("section.card", el("div.head", el("h2", title), aside), body);

/** @param {[name: string, value: Page.Child][]} pairs */
export const facts = (pairs) => el("dl.facts", pairs.map(([name, value]) => value && [el("dt", name), el("dd", value)]));

/** @type {(title: string, ...words: Page.Child[]) => HTMLElement} */
export const empty = (title, ...words) => el("div.card.empty", el("h2", title), el("p.muted", words));

export const needsLog = () => [
  "Start the console with ", el("code", "--data DATA"), ", a site's data folder, or with ", el("code", "--database URL"), " for PostgreSQL.",
];

/** @param {string} words */
export const announce = (words) => fill(byId("announcer"), words);

// enable leaves a button focusable, so that the keyboard does not lose its place.
/** @type {(button: HTMLElement, enabled: boolean) => void} */
export const enable = (button, enabled) => button.setAttribute("aria-disabled", String(!enabled));

/** @type {(id: string, act: () => void) => void} */
export function onPress(id, act) {
  const button = byId(id);
  button.addEventListener("click", () => button.getAttribute("aria-disabled") !== "true" && act());
}

/** @type {(act: () => void, delay: number) => () => void} */
export function debounced(act, delay) {
  /** @type {number | undefined} */
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(act, delay);
  };
}

/** @type {(question: string) => Promise<boolean>} */
export function confirmed(question) {
  const dialog = byId("confirm");
  fill(byId("confirm-title"), question);
  dialog.returnValue = "";
  byId("confirm-no").onclick = () => dialog.close();
  byId("confirm-yes").onclick = () => dialog.close("yes");
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}
