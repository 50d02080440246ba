// The scratch copy: its files, its diagnostics, and the ways to take it away or drop it.

import { call, Latest } from "./api.js";
import { announce, byId, confirmed, count, debounced, el, enable, fill, onPress, option } from "./dom.js";
import * as editor from "./editor.js";
import { emit, on, scratchEdits, state } from "./state.js";

const checkCall = new Latest(), fileCall = new Latest();
let open = "", downloaded = false;
// original is the open file's text in the folder, or null if it is not there.
/** @type {string | null} */
let original = null;
/** @type {Ward.Diagnostic[]} */
let diagnostics = [];

/** @param {string} path */
const inFolder = (path) => state.folder.files.includes(path);
const paths = () => [...new Set([...state.folder.files, ...state.edits.keys()])].sort();
/** @param {string} path */
const isSigned = (path) => state.folder.signed && path.startsWith("global/");
/** @param {string} file */
const slashed = (file) => (paths().includes(file) ? file : file.replaceAll("\\", "/"));
const ownFolder = () => (state.folder.flat ? "" : `sites/${state.site}/`);
const firstFile = () => paths().find((path) => path.startsWith(ownFolder())) ?? paths()[0];

/** @param {string} words */
function say(words) {
  fill(byId("editor-note"), words);
  announce(words);
}

function drawFiles() {
  /** @param {string} path */
  const label = (path) => path + (!state.edits.has(path) ? "" : inFolder(path) ? " (edited)" : " (new)");
  fill(byId("file"), paths().map((path) => option(path, label(path)))).value = open;
  fill(byId("edited"), state.edits.size, el("span.unseen", " edited")).hidden = !state.edits.size;
  enable(byId("revert"), state.edits.has(open));
  for (const id of ["reset", "download"]) enable(byId(id), state.edits.size > 0);
  fill(byId("editor-note"), isSigned(open)
    ? "This file is from the signed bundle, and cannot be edited."
    : "Edits stay in memory until the console stops. The folder is never written.");
}

function markLines() {
  editor.mark(new Map(diagnostics.filter((d) => slashed(d.file) === open && d.severity !== "notice").reverse().map((d) => [d.line, d.severity])));
}

/** @param {string} path */
async function openFile(path) {
  fileCall.cancel();
  /** @type {Partial<Ward.Reply<"file">> | null} */
  const reply = inFolder(path) ? await fileCall.call("file", { path }) : {};
  if (!reply) return false;
  // An edit can still be opened and copied when the console has stopped.
  if (reply.error && !state.edits.has(path)) {
    byId("file").value = open;
    say(reply.error);
    return false;
  }
  [open, original] = [path, reply.result?.text ?? null];
  editor.setText(state.edits.get(path) ?? original ?? "", isSigned(path));
  drawFiles();
  markLines();
  return true;
}

/** @param {Ward.Position} position */
async function jump({ file, line, column }) {
  const path = slashed(file);
  if (!paths().includes(path)) return;
  if (state.view !== "scratch") emit("show", "scratch");
  if (path === open || (await openFile(path))) editor.goTo(line, column);
}

/** @param {Ward.Diagnostic} d */
function diagnostic(d) {
  return el("li", el("button", { onclick: () => jump(d) },
    el(d.severity === "error" ? "span.pill.deny" : "span.pill.warn", d.severity),
    el("span", d.message, d.hint && el("span.muted", ` — ${d.hint}`)),
    el("span.place", d.file, d.line && `:${d.line}:${d.column}`)));
}

async function check() {
  const reply = await checkCall.call("check", { edits: scratchEdits() });
  if (!reply) return;
  const { errors = 0, warnings = 0, notices = 0, sites } = reply.result ?? {};
  diagnostics = reply.result?.diagnostics ?? [];
  const summary = [errors ? count(errors, "error") : "No errors", warnings && count(warnings, "warning"), notices && count(notices, "notice"),
    errors + warnings + notices > diagnostics.length && `the first ${diagnostics.length} are shown`];
  const isSound = reply.result?.errors === 0;
  fill(byId("checked"), reply.error ?? summary.filter(Boolean).join(", ")).className = isSound ? "sound" : "problem";
  fill(byId("diagnostics"), diagnostics.map(diagnostic)).setAttribute("aria-busy", "false");
  markLines();
  if (isSound && sites?.length) state.scratchSites = sites;
  emit("checked");
}

const checkSoon = debounced(check, 250);

function edited() {
  downloaded = false;
  checkCall.cancel();
  byId("diagnostics").setAttribute("aria-busy", "true");
  drawFiles();
  checkSoon();
  emit("edited");
}

function typed() {
  if (editor.text() === original) state.edits.delete(open);
  else state.edits.set(open, editor.text());
  edited();
}

/** @param {Event} event */
async function addFile(event) {
  event.preventDefault();
  const path = byId("add-path").value.trim();
  // On some systems, a name that differs only in case would be unpacked over the other file.
  const taken = paths().some((other) => other.toLowerCase() === path.toLowerCase());
  const { error } = taken ? { error: "there is such a file already" } : await call("check", { edits: { ...scratchEdits(), [path]: "" } });
  fill(byId("add-problem"), error);
  if (error) return;
  state.edits.set(path, "");
  byId("add-dialog").close();
  await jump({ file: path });
  edited();
}

function askForPath() {
  const input = byId("add-path");
  input.value = `${ownFolder()}new.hcl`;
  fill(byId("add-problem"));
  byId("add-dialog").showModal();
  input.setSelectionRange(ownFolder().length, input.value.length - ".hcl".length);
}

/** @type {(question: string, dropped: string[]) => Promise<void>} */
async function discard(question, dropped) {
  if (!(await confirmed(question))) return;
  for (const path of dropped) state.edits.delete(path);
  await openFile(inFolder(open) ? open : firstFile());
  edited();
}

async function copy() {
  try {
    await navigator.clipboard.writeText(editor.text());
    say(`Copied ${open}.`);
  } catch {
    byId("editor").select();
    say("The browser would not copy the file, so its text is selected for you to copy.");
  }
}

async function download() {
  const edits = scratchEdits();
  const { result, error } = await call("download", { edits });
  if (error !== undefined) return say(`Cannot download: ${error}. Copy still works.`);
  const href = URL.createObjectURL(new Blob([Uint8Array.from(atob(result.zip), (c) => c.charCodeAt(0))], { type: "application/zip" }));
  el("a", { href, download: "policy-changes.zip" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  downloaded = JSON.stringify(edits) === JSON.stringify(scratchEdits());
  say(`Downloaded ${count(Object.keys(edits).length, "file")}. Unpack policy-changes.zip in the policy folder.`);
}

export function startScratch() {
  editor.startEditor(typed);
  editor.setText("", true);
  byId("file").onchange = () => openFile(byId("file").value);
  byId("add-form").onsubmit = addFile;
  onPress("add", askForPath);
  onPress("add-cancel", () => byId("add-dialog").close());
  onPress("copy", copy);
  onPress("download", download);
  onPress("revert", () => discard(inFolder(open) ? `Discard your edits to ${open}?` : `Discard ${open}?`, [open]));
  onPress("reset", () => discard(`Discard your edits to ${count(state.edits.size, "file")}?`, [...state.edits.keys()]));
  on("jump", jump);
  on("reconnected", check);
  // The server keeps only the last edit of any page, and only while it runs.
  addEventListener("beforeunload", (event) => {
    if (state.edits.size > 0 && !downloaded) event.preventDefault();
  });
  openFile(state.edits.keys().next().value ?? firstFile());
  check();
}
