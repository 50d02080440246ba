// The form's groups of controls: for attributes, for an object's fields, and for a list or a map of objects.

import { el } from "./dom.js";
import { absentBox, idOf, plainField, typeName, undeclaredField, written } from "./fields.js";

// A longer collection is shown as JSON.
const mostItems = 30;

/** @type {(value: unknown) => value is Ward.Attributes} */
export const isObject = (value) => Object.prototype.toString.call(value) === "[object Object]";

// put leaves out what is absent. It takes any key, even "__proto__".
/** @type {(holder: object, key: string, value: unknown) => void} */
export function put(holder, key, value) {
  if (value === undefined) Reflect.deleteProperty(holder, key);
  else Object.defineProperty(holder, key, { value, enumerable: true, writable: true, configurable: true });
}

/** @type {(type: Ward.ValueType) => boolean} */
const hasFields = (type) => Boolean(type.item ? hasFields(type.item) : type.fields);

/** @param {Ward.ValueType} type */
const emptyOf = (type) => (type.kind === "list" ? [] : {});

// isGrouped is false for a value of the wrong shape, so that the form shows it as it is.
/** @type {(type: Ward.ValueType, value: unknown) => boolean} */
function isGrouped(type, value) {
  const shown = value === undefined ? emptyOf(type) : value;
  const fits = type.kind === "list" ? Array.isArray(shown) : isObject(shown);
  return hasFields(type) && fits && (!type.item || Object.keys(Object(shown)).length <= mostItems);
}

// inside is the spot of one entry of the value that stands at another.
/** @type {(spot: Page.Spot, holder: object, key: string, step?: string) => Page.Spot} */
const inside = (spot, holder, key, step = key) => ({
  ...spot,
  path: spot.path ? `${spot.path}.${step}` : step,
  set(value) {
    put(holder, key, value);
    spot.set(holder);
  },
});

// entryFields is for a root's attributes, whose path is "", or an object's fields. It passes over a built-in name.
/** @type {(spot: Page.Spot, declared: Ward.Attribute[], values: Ward.Attributes, builtin?: string) => Page.Child} */
export function entryFields(spot, declared, values, builtin) {
  /** @param {string} name */
  const valueOf = (name) => (Object.hasOwn(values, name) ? (values[name] ?? undefined) : undefined);
  // Groups come last, so that single controls fill their rows.
  /** @param {Ward.Attribute} a */
  const rank = (a) => 2 * Number(hasFields(a.type)) + Number(a.optional ?? false);
  const others = Object.keys(values).filter((name) => name !== builtin && !declared.some((a) => a.name === name));
  return [
    declared.toSorted((a, b) => rank(a) - rank(b)).map((a) => attributeField(inside(spot, values, a.name), a, valueOf(a.name))),
    others.map((name) => undeclaredField(name, values[name], () => {
      delete values[name];
      spot.redraw(idOf(spot));
    })),
  ];
}

/** @type {(spot: Page.Spot, title: Page.Child, control: Page.Child, contents: Page.Child) => HTMLElement} */
const group = (spot, title, control, contents) =>
  el("fieldset.nested.wide", { id: idOf(spot) }, el("legend", title), el("div.corner", control), contents && el("div.fields", contents));

/** @type {(spot: Page.Spot, attribute: Ward.Attribute, value: unknown) => HTMLElement} */
function attributeField(spot, attribute, value) {
  const { name, type, optional, default: fallback } = attribute;
  if (!isGrouped(type, value)) return plainField(spot, attribute, value);
  const box = absentBox(spot, value === undefined, () => {
    spot.set(box.checked ? undefined : emptyOf(type));
    spot.redraw(box.id);
  });
  /** @type {Page.Setter} */
  const set = (changed) => {
    box.checked = false;
    spot.set(changed);
  };
  const note = [typeName(type), !optional && "required", value === undefined && fallback !== undefined && `default: ${written(fallback)}`];
  const isFolded = value === undefined && optional && !type.item;
  return group(spot, [name, " ", el("span.note", note.filter(Boolean).join(", "))], el("label.absent", box, "absent"),
    !isFolded && contents({ ...spot, set }, type, value ?? emptyOf(type)));
}

// contents takes a value for which isGrouped holds.
/** @type {(spot: Page.Spot, type: Ward.ValueType, value: unknown) => Page.Child} */
function contents(spot, { item, fields = [] }, value) {
  if (item && Array.isArray(value)) return listItems(spot, item, value);
  const entries = /** @type {Ward.Attributes} */ (value);
  return item ? mapEntries(spot, item, entries) : entryFields(spot, fields, entries);
}

/** @type {(spot: Page.Spot, title: string, type: Ward.ValueType, value: unknown, remove: () => void) => HTMLElement} */
function itemGroup(spot, title, type, value, remove) {
  const button = el("button.link", { type: "button", id: `${spot.root}.remove.${spot.path}`, onclick: remove, "aria-label": `Remove ${title}` }, "Remove");
  if (isGrouped(type, value)) return group(spot, title, button, contents(spot, type, value));
  // An emptied control must leave no hole in its list.
  return el("div.wide", plainField({ ...spot, set: (changed) => spot.set(changed ?? null) }, { name: title, type }, value), button);
}

/** @type {(spot: Page.Spot, onclick: () => void) => HTMLElement} */
const addButton = ({ root, path }, onclick) => el("button", { type: "button", id: `${root}.add.${path}`, onclick, "aria-label": `Add to ${path}` }, "Add");

/** @type {(spot: Page.Spot, type: Ward.ValueType, items: unknown[]) => Page.Child} */
function listItems(spot, type, items) {
  const add = addButton(spot, () => {
    const added = inside(spot, items, String(items.length));
    added.set(emptyOf(type));
    spot.redraw(idOf(added));
  });
  return [
    items.map((item, i) => itemGroup(inside(spot, items, String(i)), `${spot.path}[${i}]`, type, item, () => {
      spot.set(items.toSpliced(i, 1));
      spot.redraw(add.id);
    })),
    el("div.wide", add),
  ];
}

// mapEntries puts an entry's place in its ids, since a key may be any text.
/** @type {(spot: Page.Spot, type: Ward.ValueType, entries: Ward.Attributes) => Page.Child} */
function mapEntries(spot, type, entries) {
  /** @param {string} key */
  const spotOf = (key) => inside(spot, entries, key, String(Object.keys(entries).indexOf(key)));
  const newKey = el("input", { id: `${spot.root}.key.${spot.path}`, placeholder: "a new key", "aria-label": `A new key of ${spot.path}` });
  const add = addButton(spot, () => {
    if (!Object.hasOwn(entries, newKey.value)) spotOf(newKey.value).set(emptyOf(type));
    spot.redraw(idOf(spotOf(newKey.value)));
  });
  newKey.onkeydown = (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();
    add.click();
  };
  return [
    Object.entries(entries).map(([key, entry]) => itemGroup(spotOf(key), `${spot.path}[${JSON.stringify(key)}]`, type, entry, () => {
      spotOf(key).set(undefined);
      spot.redraw(newKey.id);
    })),
    el("div.joined.wide", newKey, add),
  ];
}
