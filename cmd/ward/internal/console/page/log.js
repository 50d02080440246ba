// Searches the audit log, a page at a time.

import { Latest } from "./api.js";
import { byId, count, el, empty, enable, fill, instant, needsLog, onPress, option } from "./dom.js";
import { pill } from "./explain.js";
import { exportRecords } from "./export.js";
import { hideRecord, openRecord } from "./record.js";
import { emit, on, state } from "./state.js";
import { showTotals } from "./totals.js";

const searchCall = new Latest();
/** @type {ReturnType<typeof readQuery> | undefined} */
let query;
// pages holds the cursor of each page up to the one that is shown, and older that of the next.
/** @type {number[]} */
let pages = [];
let older = 0;

function readQuery() {
  const given = Object.fromEntries([...new FormData(byId("search"))].map(([name, value]) => [name, String(value).trim() || undefined]));
  /** @param {string | undefined} local */
  const utc = (local) => local && `${local}:00Z`;
  return {
    id: given.record, subject: given.subject, resource: given.resource, about: given.about, caller: given.caller, obligation: given.obligation,
    kind: given.kind, allowed: given.result && given.result === "allow", levels: given.level && [Number(given.level)],
    since: utc(given.since), until: utc(given.until),
  };
}

/** @param {Ward.Row} r */
function row(r) {
  const open = el("button.link", { "aria-label": `Open the record of ${instant(r.time)}: ${r.subject} ${r.access}` }, instant(r.time));
  // A click that ends a selection is for copying.
  /** @param {Event} event */
  const onclick = (event) => (event.target === open || getSelection()?.isCollapsed) && openRecord(r.id, () => open.focus());
  return el("tr", { onclick, className: r.emergency ? "emergency" : "" },
    el("td", open),
    el("td", r.allowed === undefined ? el("span.pill", r.kind.replaceAll("_", " ")) : pill(r.allowed), r.emergency && [" ", el("span.pill.warn", "Break-glass")]),
    el("td", r.subject),
    el("td", r.access),
    el("td", el("code", r.why), r.obligations && el("p.muted", `must ${r.obligations}`), r.justification && el("p.muted", el("q", r.justification))));
}

/** @param {number[]} cursors */
async function turnTo(cursors) {
  fill(byId("found"), "Searching…");
  byId("records").setAttribute("aria-busy", "true");
  for (const id of ["newer", "older"]) enable(byId(id), false);
  const reply = await searchCall.call("search", { ...query, before: cursors.at(-1) });
  if (!reply) return;
  const { rows = [], unreadable = 0, not_whole: notWhole } = reply.result ?? {};
  [pages, older] = [cursors, reply.result?.older ?? 0];
  fill(byId("rows"), rows.map(row));
  byId("records").hidden = !rows.length;
  byId("records").setAttribute("aria-busy", "false");
  fill(byId("found"), reply.error ?? (rows.length ? `Page ${pages.length}: ${count(rows.length, "record")} of ${state.folder.site}, newest first` : "No records match"),
    unreadable > 0 && el("span.problem", `. ${count(unreadable, "line")} could not be read; "ward audit verify" says more`),
    notWhole && el("span.problem", `. Records may be missing: ${notWhole}`));
  enable(byId("newer"), pages.length > 1);
  enable(byId("older"), older > 0);
}

function search() {
  query = readQuery();
  turnTo([0]);
  fill(byId("exported"));
  showTotals(query, (action) => {
    byId("q-obligation").value = action;
    byId("q-obligation").focus();
    search();
  });
}

// showAddressed opens the record that an address such as #log/ID names, or else shows the list.
/** @param {string | undefined} id */
export function showAddressed(id) {
  if (!state.folder.has_log) return;
  if (id) openRecord(id, () => byId("q-subject").focus());
  else hideRecord();
}

export function startLog() {
  if (!state.folder.has_log) {
    fill(byId("view-log"), empty("There is no audit log to search", needsLog()));
    return;
  }
  fill(byId("q-kind"), state.folder.kinds.map((kind) => option(kind, kind.replaceAll("_", " "))), option("", "any"));
  fill(byId("q-level"), option("", "any"), [..."01234567"].map((level) => option(level)));
  byId("search").onsubmit = (event) => {
    event.preventDefault();
    search();
  };
  // The fields are cleared only after the event.
  byId("search").onreset = () => setTimeout(search);
  onPress("older", () => turnTo([...pages, older]));
  onPress("newer", () => turnTo(pages.slice(0, -1)));
  onPress("export", () => query && exportRecords(query));
  on("shown", () => state.view === "log" && !query && search());
  on("record", (id) => {
    const from = document.activeElement, { view } = state;
    emit("show", "log");
    openRecord(id, () => {
      emit("show", view);
      if (from instanceof HTMLElement) from.focus();
    });
  });
}
