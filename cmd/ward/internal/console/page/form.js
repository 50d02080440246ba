// The request's form, made from the chosen policy's declarations.

import { Latest } from "./api.js";
import { byId, count, el, fill, onPress, option } from "./dom.js";
import { field, menu, parseJSON, rolesField, textBox } from "./fields.js";
import { blankRequest, choice, emit, on, state } from "./state.js";
import { entryFields, isObject, put } from "./structures.js";

const schemaCall = new Latest(), usersCall = new Latest();
/** @type {Ward.Schema} */
let schema = {};

function changed() {
  byId("json").value = JSON.stringify(state.request, null, 2);
  emit("request");
}

// setter leaves out of the request what is absent.
/** @type {(holder: object, key: string) => Page.Setter} */
const setter = (holder, key) => (value) => {
  put(holder, key, value);
  changed();
};

/** @type {<Holder extends object>(id: string, holder: Holder, key: keyof Holder & string, placeholder: string) => HTMLElement} */
const optionalText = (id, holder, key, placeholder) => textBox(id, holder[key], (text) => setter(holder, key)(text || undefined), placeholder);

/** @type {(root: string, declared: Ward.Attribute[] | undefined, values: Ward.Attributes, builtin?: string) => Page.Child} */
const attributeFields = (root, declared = [], values, builtin) => entryFields({ root, path: "", set: changed, redraw }, declared, values, builtin);

/** @param {string} id */
function redraw(id) {
  draw();
  const target = document.getElementById(id) ?? byId("decide");
  /** @type {HTMLElement | null} */
  const control = target.querySelector(":scope > .fields :is(input, select, button)");
  (control ?? target).focus();
}

/** @type {(title: string, ...fields: Page.Child[]) => HTMLElement} */
const group = (title, ...fields) => el("fieldset.group", el("legend", title), el("div.fields", fields));

function subjectDetails() {
  const { subject } = state.request;
  return [
    field("Organisation", optionalText("organisation", subject, "organisation", "absent")),
    rolesField(schema.roles ?? [], subject.roles ?? [], setter(subject, "roles")),
    attributeFields("subject", schema.subject, (subject.attributes ??= {})),
  ];
}

function subjectGroup() {
  const id = textBox("subject", state.request.subject.id, (text) => {
    setter(state.request.subject, "id")(text);
    suggestUsers(true);
  }, "anyone's id");
  id.setAttribute("list", "users");
  return group("Subject", field("Id", id, { note: "or a directory user" }), el("div.contents", { id: "subject-details" }, subjectDetails()));
}

// suggestUsers fills in a directory user as their own site would describe them to another.
/** @param {boolean} adopt */
async function suggestUsers(adopt) {
  const { subject } = state.request;
  const users = (await usersCall.call("users", { ...choice(), text: subject.id }))?.result;
  if (!users) return;
  fill(byId("users"), users.map((user) => option(user.id, [user.organisation, ...(user.roles ?? [])].join(" · "))));
  if (adopt && subject === state.request.subject && users[0]?.id === subject.id.normalize()) {
    Object.assign(subject, { roles: [], attributes: {} }, users[0]);
    keepingFocus(() => fill(byId("subject-details"), subjectDetails()));
    changed();
  }
}

/** @param {string} name */
const declaredType = (name) => schema.resources?.find((resource) => resource.type === name);

// chooseType keeps the attributes that both types declare alike, as those that they inherit.
/** @param {string} name */
function chooseType(name) {
  const { request } = state, operations = declaredType(name)?.operations ?? [];
  const { type: former, id, attributes = {} } = request.resource;
  /** @type {(resourceType: string, key: string) => string | undefined} */
  const typeIn = (resourceType, key) => JSON.stringify(declaredType(resourceType)?.attributes?.find((a) => a.name === key)?.type);
  const kept = Object.entries(attributes).filter(([key]) => typeIn(name, key) && typeIn(name, key) === typeIn(former, key));
  request.resource = { type: name, id, attributes: Object.fromEntries(kept) };
  if (!operations.includes(request.operation)) request.operation = operations.includes("read") ? "read" : (operations[0] ?? "");
}

function resourceGroup() {
  const { request } = state, { resource } = request, declared = declaredType(resource.type);
  const types = menu("type", schema.resources?.map((r) => r.type) ?? [], resource.type, (name) => {
    chooseType(name);
    draw();
  });
  return group("Resource",
    field("Type", types, { note: declared?.inherits && `inherits ${declared.inherits.join(", ")}` }),
    field("Id", textBox("resource", resource.id, setter(resource, "id"))),
    field("Operation", menu("operation", declared?.operations ?? [], request.operation, setter(request, "operation"))),
    attributeFields("resource", declared?.attributes, (resource.attributes ??= {})));
}

function contextGroup() {
  const { request, grants } = state, context = (request.context ??= {});
  const dropGrants = () => {
    state.grants = null;
    draw();
    byId("decide").focus();
  };
  return group("Context",
    attributeFields("context", schema.context, context, "justification"),
    field("Justification", optionalText("justification", context, "justification", "none")),
    field("Time", optionalText("time", request, "time", "now"), { note: "RFC 3339" }),
    field("Policy set", menu("policy-set", schema.sets ?? [], request.policy_set, setter(request, "policy_set"), "all")),
    grants && el("p.undeclared.wide", el("span", `With the ${count(grants.length, "grant")} of ${state.exampleSite ? "the example" : "the record's time"}`),
      el("button", { type: "button", id: "drop-grants", onclick: dropGrants, "aria-label": "Remove these grants" }, "Remove")));
}

/** @param {() => void} replace */
function keepingFocus(replace) {
  const id = document.activeElement?.id;
  replace();
  if (id) document.getElementById(id)?.focus();
}

function draw() {
  if (!state.request.resource.type && schema.resources) chooseType(schema.resources[0].type);
  keepingFocus(() => fill(byId("declared"), subjectGroup(), resourceGroup(), contextGroup()));
  changed();
}

// followPolicy keeps the form while the policy cannot be had, and the answer then says why.
async function followPolicy() {
  const result = (await schemaCall.call("schema", choice()))?.result;
  if (result && JSON.stringify(result) !== JSON.stringify(schema)) {
    schema = result;
    draw();
  }
  if (result) suggestUsers(false);
}

/** @param {Page.Events["choose"][0]} choice */
function choose({ site = state.site, underScratch = state.underScratch }) {
  Object.assign(state, { site, underScratch });
  const sites = (underScratch && state.scratchSites) || state.folder.sites;
  if (!sites.includes(site)) state.site = sites.includes(state.folder.site) ? state.folder.site : sites[0];
  fill(byId("site"), sites.map((id) => option(id))).value = state.site;
  byId("under").value = underScratch ? "scratch" : "folder";
  followPolicy();
  emit("request");
}

/** @param {Page.Events["load"][0]} loaded */
function load({ request, grants = null, exampleSite = null }) {
  const blank = blankRequest();
  state.request = { ...blank, ...request, subject: { ...blank.subject, ...request.subject }, resource: { ...blank.resource, ...request.resource } };
  Object.assign(state, { grants, exampleSite });
  draw();
}

function useJSON() {
  try {
    const request = parseJSON(byId("json").value), { subject, resource, context } = request ?? {};
    if (![request, subject, resource, context ?? {}, subject?.attributes ?? {}, resource?.attributes ?? {}].every(isObject)) {
      throw new Error("a request is an object, and so are its subject, resource, context and attributes");
    } else if (typeof (subject.id ?? "") !== "string" || !Array.isArray(subject.roles ?? [])) {
      throw new Error("the subject's id is a string, and its roles are a list");
    }
    if ("organization" in subject && !("organisation" in subject)) {
      subject.organisation = subject.organization;
      delete subject.organization;
    }
    subject.id ??= "";
    load({ request });
    fill(byId("json-problem"));
  } catch (error) {
    fill(byId("json-problem"), /** @type {Error} */ (error).message);
  }
}

export function startForm() {
  byId("site").onchange = () => choose({ site: byId("site").value });
  byId("under").onchange = () => choose({ underScratch: byId("under").value === "scratch" });
  onPress("clear", () => load({ request: {} }));
  onPress("json-use", useJSON);
  on("choose", choose);
  on("load", load);
  on("checked", () => state.underScratch && choose({}));
  on("reconnected", () => choose({}));
  draw();
  choose({});
}
