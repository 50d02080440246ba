// The form's controls. Each shows one value of the request, and writes it back when it is changed.

import { el, option } from "./dom.js";

// parseJSON refuses a number too large for JavaScript, which would be sent on as null: absent.
/** @param {string} text */
export const parseJSON = (text) =>
  JSON.parse(text, (_, value) => {
    if (typeof value === "number" && !Number.isFinite(value)) throw new SyntaxError("a number is too large");
    return value;
  });

/** @param {Ward.ValueType} type */
const isText = (type) => ["string", "enum", "timestamp", "date", "duration"].includes(type.kind);

// read leaves text that is not of its type as it is, for the engine to refuse by name.
/** @type {(text: string, type: Ward.ValueType) => unknown} */
function read(text, type) {
  if (isText(type)) return text;
  const itemType = type.kind === "list" && type.item;
  if (itemType && !text.trim().startsWith("[")) {
    return text.split(",").map((item) => item.trim()).filter(Boolean).map((item) => read(item, itemType));
  }
  try {
    return parseJSON(text) ?? text;
  } catch {
    return text;
  }
}

/** @param {unknown} value */
export const written = (value) => (typeof value === "string" ? value : (JSON.stringify(value) ?? ""));

/** @type {(type: Ward.ValueType) => string} */
export const typeName = (type) => (type.item ? `${type.kind}(${typeName(type.item)})` : type.kind);

/** @type {Record<string, string | undefined>} */
const examples = { timestamp: "2027-01-31T09:00:00Z", date: "2027-01-31", duration: "90m  or  30d", object: '{"field": …}' };

/** @type {(type: Ward.ValueType) => string | undefined} */
function example({ kind, item }) {
  const one = item && isText(item) && examples[item.kind]?.split(" ")[0];
  if (kind === "list") return one ? `${one}, …` : "a, b  or  []";
  if (kind === "map") return one ? `{"key": "${one}"}` : '{"key": …}';
  return examples[kind];
}

/** @type {(label: string, control: HTMLElement, options?: {note?: string, wide?: boolean, after?: Page.Child}) => HTMLElement} */
export function field(label, control, { note, wide, after } = {}) {
  const labelled = el("label", { htmlFor: control.id }, label, note && [" ", el("span.note", note)]);
  return el(wide ? "div.field.wide" : "div.field", labelled, after ? el("div.joined", control, after) : control);
}

/** @type {(id: string, value: unknown, set: (text: string) => void, placeholder?: string) => HTMLInputElement} */
export function textBox(id, value, set, placeholder = "") {
  const input = el("input", { id, value: written(value), placeholder });
  input.oninput = () => set(input.value);
  return input;
}

/**
 * menu also offers a value that is not declared, so that the form never shows another than it sends.
 * @template Value
 * @param {string} id
 * @param {Value[]} values
 * @param {Value} value
 * @param {(value: Value) => void} set
 * @param {string} [absent] the label of a choice that sets undefined
 */
export function menu(id, values, value, set, absent) {
  const choices = /** @type {Value[]} */ ([...(absent ? [undefined] : []), ...values]);
  if (!choices.includes(value)) choices.push(value);
  /** @param {unknown} v */
  const label = (v) => (v === undefined ? absent : values.some((declared) => declared === v) ? written(v) : `${JSON.stringify(v)} (not declared)`);
  const select = el("select", { id }, choices.map((v) => option(written(v), label(v))));
  select.onchange = () => set(choices[select.selectedIndex]);
  select.selectedIndex = choices.indexOf(value);
  return select;
}

/** @param {Page.Spot} spot */
export const idOf = ({ root, path }) => `${root}.attributes.${path}`;

/** @type {(spot: Page.Spot, isAbsent: boolean, onchange: () => void) => HTMLInputElement} */
export const absentBox = ({ root, path }, isAbsent, onchange) =>
  el("input", { type: "checkbox", id: `${root}.absent.${path}`, checked: isAbsent, "aria-label": `${path} is absent`, onchange });

// plainField is one control for a whole value.
/** @type {(spot: Page.Spot, attribute: Ward.Attribute, value: unknown) => HTMLElement} */
export function plainField(spot, { name, type, optional, default: fallback }, value) {
  const id = idOf(spot), { set } = spot;
  const absent = fallback === undefined ? "absent" : `default: ${written(fallback) || '""'}`;
  const note = optional ? typeName(type) : "required";
  if (type.kind === "enum" || type.kind === "bool") {
    return field(name, menu(id, type.members ?? [true, false], value, set, absent), { note });
  }
  const hint = () => {
    if (box) return !box.checked ? "empty text" : fallback === undefined ? "" : absent;
    return optional ? absent : (example(type) ?? type.kind);
  };
  const input = textBox(id, value, (text) => {
    if (box) box.checked = false;
    changed(text);
  });
  /** @param {string} text */
  const changed = (text) => {
    input.placeholder = hint();
    set(text === "" && box?.checked !== false ? undefined : read(text, type));
  };
  // Only a string can be both present and empty.
  /** @type {HTMLInputElement | undefined} */
  const box = type.kind === "string" && (optional || value === "") ? absentBox(spot, value === undefined, () => changed((input.value = ""))) : undefined;
  input.placeholder = hint();
  input.title = example(type) ? `For example ${example(type)}` : "";
  return field(name, input, { note, after: box && el("label.absent", box, "absent") });
}

// undeclaredField shows what a record or another site's form left in the request.
/** @type {(name: string, value: unknown, remove: () => void) => HTMLElement} */
export function undeclaredField(name, value, remove) {
  return el("p.undeclared.wide", el("span", el("code", `${name} = ${JSON.stringify(value)}`), " is not declared here"),
    el("button", { type: "button", onclick: remove, "aria-label": `Remove ${name}` }, "Remove"));
}

const mostRoleBoxes = 30;

/** @type {(declared: string[], held: string[], set: Page.Setter) => Page.Child} */
export function rolesField(declared, held, set) {
  const roles = [...new Set([...declared, ...held])];
  if (roles.length > mostRoleBoxes) {
    const input = textBox("roles", held.join(", "), (text) => set(read(text, { kind: "list", item: { kind: "string" } })), "a, b");
    return field("Roles", input, { wide: true });
  }
  /** @type {HTMLInputElement[]} */
  const boxes = roles.map((role) =>
    el("input", { type: "checkbox", id: `role.${role}`, checked: held.includes(role), onchange: () => set(roles.filter((_, i) => boxes[i].checked)) }));
  return roles.length > 0 && el("fieldset.roles.wide", el("legend", "Roles"), roles.map((role, i) => el("label", boxes[i], role)));
}
