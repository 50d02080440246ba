// Shows every way in which the scratch copy decides otherwise than the folder, as "ward diff" does.

import { Latest } from "./api.js";
import { byId, el, facts, fill, onPress } from "./dom.js";
import { changePill } from "./explain.js";
import { choice, emit, on, state } from "./state.js";

const diffCall = new Latest();
let running = false;
// site is the one that the card is about.
let site = "";

/** @type {(status: string, isRunning?: boolean) => void} */
function settle(status, isRunning = false) {
  running = isRunning;
  fill(byId("diff"), running ? "Stop" : "Compare");
  byId("diff-progress").hidden = !running;
  fill(byId("diff-status"), status);
  fill(byId("findings"));
}

/** @type {(request: Ward.Request, grants: Ward.Grant[]) => void} */
function loadIntoForm(request, grants) {
  emit("choose", { site, underScratch: true });
  emit("load", { request: structuredClone(request), grants, exampleSite: site });
  emit("show", "request");
  byId("subject").focus();
}

/** @param {Ward.Finding} finding */
function finding({ headline, rows, request, grants = [] }) {
  return el("div.cause.finding",
    el("p", el("code", headline)),
    facts(rows.map(({ label, lines }) => [label, lines.map((line) => el("p", el("code", line)))])),
    request && el("button.link", { onclick: () => loadIntoForm(request, grants), "aria-label": `Load into the form: ${headline}` }, "Load into the form"));
}

/** @param {Ward.ChangeKind} changes */
function section({ kind, title, findings, has_more: hasMore }) {
  return el("section.changes",
    el("h3", changePill(kind, title)),
    el("div.findings", findings.map(finding)),
    hasMore && el("p.muted", "There are more of this kind. ", el("code", "ward diff --limit 0"), " lists them all."));
}

async function compare() {
  if (running) return stop("Stopped.");
  settle("Comparing…", true);
  const reply = await diffCall.call("diff", choice(true));
  if (!reply) return;
  if (reply.error !== undefined) return settle(reply.error);
  settle(`At ${reply.result.site}: ${reply.result.summary}.`);
  fill(byId("findings"), reply.result.kinds?.map(section));
}

/** @param {string} why */
function stop(why) {
  diffCall.cancel();
  settle(why);
}

function followSite() {
  if (site === state.site) return;
  site = state.site;
  fill(byId("diff-about"), `Find every way in which ${site} would decide otherwise under this copy, for any request.`);
  stop("");
}

export function startDiff() {
  onPress("diff", compare);
  // Findings about other text, or another site, must not pass for these.
  on("edited", () => byId("diff-status").hasChildNodes() && stop("The copy has changed. Compare it again."));
  on("reconnected", () => stop(""));
  on("request", followSite);
  followSite();
}
