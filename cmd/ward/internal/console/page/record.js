// One record of the log, explained under its own revision.

import { Latest } from "./api.js";
import { announce, byId, card, el, empty, facts, fill, instant } from "./dom.js";
import { explained, spoken, verdict } from "./explain.js";
import { emit, state } from "./state.js";

const recordCall = new Latest();

/** @param {string} id */
const addressOf = (id) => `#log/${encodeURIComponent(id)}`;

/** @param {boolean} isOpen */
const show = (isOpen) => ([byId("record").hidden, byId("log-list").hidden] = [!isOpen, isOpen]);

export function hideRecord() {
  recordCall.cancel();
  show(false);
}

/** @param {Ward.Recalled} recalled */
function loadIntoForm({ record, grants = [] }) {
  emit("choose", { site: state.folder.site });
  emit("load", { request: { ...structuredClone(record.request), time: record.time }, grants });
  emit("show", "request");
  byId("subject").focus();
}

/** @param {Ward.Attributes | undefined} attributes */
const values = (attributes) => attributes && Object.entries(attributes).map(([name, value]) => el("p", el("code", `${name} = ${JSON.stringify(value)}`)));

/** @param {Ward.AuditRecord} record */
function details(record) {
  const { subject, resource, operation, context, policy_set: set } = record.request ?? {};
  const { justification, ...others } = context ?? {};
  return facts([
    ["Time", `${instant(record.time)} UTC`],
    ["Kind", record.kind.replaceAll("_", " ")],
    ["Subject", subject && [subject.id, subject.organisation && ` of ${subject.organisation}`, values(subject.attributes)]],
    ["Roles", subject?.roles?.join(", ")],
    ["Access", resource && [`${operation} ${resource.type}${record.kind === "filter" ? "" : `/${resource.id}`}`, values(resource.attributes)]],
    ["Context", Object.keys(others).length > 0 && values(others)],
    ["Because", Boolean(justification) && el("q", typeof justification === "string" ? justification : JSON.stringify(justification))],
    ["Policy set", set], ["Playing", record.function_role], ["About", record.about ?? record.name], ["Detail", record.detail],
    ["Caller", record.caller], ["Via", record.via], ["Id", el("code", record.id)],
    ["Address", el("code", location.origin + location.pathname + addressOf(record.id))],
  ]);
}

/** @param {Ward.Recalled} recalled */
function outcome({ record, emergency, answer, unexplained }) {
  if (!record.decision) return card("The whole record", null, el("pre.body", JSON.stringify(record, null, 2)));
  return [
    emergency && el("p.notice", el("strong", "Break-glass."), " This access was allowed as an emergency."),
    record.withheld && el("p.notice", `The policy allowed it, but the caller was told no: ${record.withheld}`),
    answer
      ? explained(answer, { under: "under its own revision," })
      : [verdict(record.decision, "as recorded"), el("pre.notice", `There are no steps: ${unexplained}`)],
  ];
}

// openRecord takes the place of the list, until Back or Escape calls afterwards.
/** @type {(id: string, afterwards: () => void) => Promise<void>} */
export async function openRecord(id, afterwards) {
  const out = byId("record"), side = el("div.body"), main = el("div.stack", empty("Reading the log…"));
  const close = () => {
    hideRecord();
    history.replaceState(null, "", "#log");
    afterwards();
  };
  fill(out, card("Record", el("button", { id: "back", onclick: close }, "Back"), side), main);
  out.onkeydown = (event) => {
    if (event.key === "Escape") close();
  };
  show(true);
  history.replaceState(null, "", addressOf(id));
  out.focus();
  const reply = await recordCall.call("record", { id });
  if (!reply) return;
  const { result, error } = reply;
  announce(error ?? (result.record.decision ? spoken(result.record.decision) : "The record is open."));
  fill(main, error !== undefined ? empty("The record cannot be opened", error) : [result.not_whole && el("p.notice", `Do not rely on this: ${result.not_whole}`), outcome(result)]);
  fill(side, result && details(result.record),
    result?.record.request && result.record.kind !== "filter" && el("div.buttons", el("button.primary", { id: "load", onclick: () => loadIntoForm(result) }, "Load into the form")));
}
