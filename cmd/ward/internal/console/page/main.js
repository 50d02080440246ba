// Starts the page, and moves between its views.

import { call, takeToken } from "./api.js";
import { startAsking } from "./ask.js";
import { startDiff } from "./diff.js";
import { byId, el, empty, fill } from "./dom.js";
import { startForm } from "./form.js";
import { showAddressed, startLog } from "./log.js";
import { startReplay } from "./replay.js";
import { startScratch } from "./scratch.js";
import { emit, on, state } from "./state.js";

const tabs = [...byId("tabs").querySelectorAll("button")];

/** @param {HTMLElement} tab */
const viewOf = (tab) => tab.dataset.view ?? "";

/** @param {HTMLElement} tab */
const panelOf = (tab) => byId(tab.getAttribute("aria-controls") ?? "");

/** @param {string} view */
function show(view) {
  const chosen = tabs.find((tab) => viewOf(tab) === view) ?? tabs[0];
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", String(tab === chosen));
    tab.tabIndex = tab === chosen ? 0 : -1;
    panelOf(tab).hidden = true;
  }
  const panel = panelOf(chosen);
  panel.hidden = false;
  panel.setAttribute("aria-labelledby", chosen.id);
  state.view = viewOf(chosen);
  history.replaceState(null, "", `#${state.view}`);
  emit("shown");
}

// follow shows what an address names: a view, or a record as #log/ID.
/** @param {string} hash */
function follow(hash) {
  const [view, id] = hash.slice(1).split("/");
  show(view);
  // Unlike decodeURIComponent, this accepts any text.
  if (view === "log") showAddressed(id && (new URLSearchParams(`id=${id}`).get("id") ?? id));
}

// opened is kept for a tab that is given its token only later.
const opened = location.hash;

function startTabs() {
  byId("tabs").hidden = false;
  tabs.forEach((tab, i) => {
    tab.onclick = () => show(viewOf(tab));
    tab.onkeydown = (event) => {
      const to = { ArrowLeft: i - 1, ArrowRight: (i + 1) % tabs.length, Home: 0, End: -1 }[event.key];
      if (to === undefined || event.altKey) return;
      event.preventDefault();
      tabs.at(to)?.focus();
      tabs.at(to)?.click();
    };
  });
  on("show", show);
}

async function start() {
  const notices = byId("notices");
  if (!takeToken()) {
    fill(notices, empty("This page needs its token", "Open the whole address that ", el("code", "ward console"), " printed."));
    return;
  }
  const { result, error } = await call("open", {});
  if (error !== undefined) {
    fill(notices, empty("The console cannot be opened", error));
    return;
  }
  fill(notices, result.notices?.map((notice) => el("pre.notice", notice)));
  if (state.folder) {
    // The console was started again on this port. Only this page has its edits now.
    if (state.edits.size > 0) emit("reconnected");
    else location.reload();
    return;
  }
  Object.assign(state, { folder: result, site: result.site, edits: new Map(Object.entries(result.edits)) });
  fill(byId("folder"), result.folder);
  for (const startPart of [startTabs, startForm, startAsking, startScratch, startDiff, startReplay, startLog]) startPart();
  follow(location.hash || opened);
}

addEventListener("hashchange", () => (location.hash.startsWith("#token=") ? start() : state.folder && follow(location.hash)));
start();
