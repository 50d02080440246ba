// Replays the audit log under the scratch copy.

import { Latest } from "./api.js";
import { byId, count, el, fill, needsLog, onPress } from "./dom.js";
import { changePill } from "./explain.js";
import { emit, on, scratchEdits, state } from "./state.js";

const replayCall = new Latest();
const day = 24 * 60 * 60 * 1000;
let running = false;

/** @type {(status: string, isRunning?: boolean) => void} */
function settle(status, isRunning = false) {
  running = isRunning;
  fill(byId("replay"), running ? "Stop" : "Replay");
  byId("progress").hidden = !running;
  byId("progress").removeAttribute("value");
  fill(byId("replay-status"), status);
}

/** @param {Ward.Section} section */
function section({ kind, title, tally, groups, omitted }) {
  /** @param {Ward.Example} example */
  const example = ({ id, headline }) => el("li", el("button.link", { onclick: () => emit("record", id) }, headline));
  return el("section.changes",
    el("h3", changePill(kind, title), " ", tally),
    groups.map((group) => el("div.cause", el("p", el("code", group.cause)), groups.length > 1 && el("p.muted", group.tally), el("ul", group.examples.map(example)))),
    omitted > 0 && el("p.muted", `and ${count(omitted, "more rule")}`));
}

/** @param {Ward.Replayed} report */
function unjudged(report) {
  return el("section.changes",
    el("h3", el("span.pill.warn", "Cannot be judged"), ` ${count(report.unjudged, "request")}, of which ${report.may_open} might be newly allowed`),
    Object.entries(report.needs ?? {}).map(([name, n]) => el("p.cause", el("code", name), `: ${count(n, "request")}`)));
}

async function replay() {
  if (running) return stop("Stopped.");
  settle("Replaying…", true);
  fill(byId("report"));
  const days = byId("period").value, since = days ? new Date(Date.now() - Number(days) * day) : undefined;
  const reply = await replayCall.call("replay", { edits: scratchEdits(), since }, ({ done, of }) => (byId("progress").value = done / of));
  if (!reply) return;
  if (reply.error !== undefined) return settle(reply.error);
  const report = reply.result;
  settle(report.requests ? report.summary : "The log has no decisions in this period.");
  fill(byId("report"), report.sections?.map(section), report.unjudged > 0 && unjudged(report), report.notes?.map((note) => el("p.muted", `Note: ${note}.`)));
}

/** @param {string} why */
function stop(why) {
  replayCall.cancel();
  settle(why);
  fill(byId("report"));
}

export function startReplay() {
  if (!state.folder.has_log) {
    fill(byId("replay-body"), el("p.muted", "A replay needs an audit log. ", needsLog()));
    return;
  }
  fill(byId("replay-about"), `Decide ${state.folder.site}'s recorded requests again under this copy, and see what changes.`);
  onPress("replay", replay);
  // A report on other text must not pass for one on this.
  /** @param {string} why */
  const outdate = (why) => byId("replay-status").hasChildNodes() && stop(why);
  on("edited", () => outdate("The copy has changed. Replay it again."));
  byId("period").onchange = () => outdate("");
}
