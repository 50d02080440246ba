// Answers the form's request as it changes: at one site, at every site, or under both policies.

import { Latest } from "./api.js";
import { announce, byId, count, debounced, el, empty, facts, fill, onPress, refill } from "./dom.js";
import { duty, effect, explained, pill, reasonOf, ruleName, spoken } from "./explain.js";
import { emit, headline, isBegun, on, question, state } from "./state.js";

const answerCall = new Latest(), folderCall = new Latest();
// insisted is set by Decide, which asks even if the form is not filled in.
let insisted = false;
// isDue is set from a change of the question until it is asked.
let isDue = false;

/** @param {Ward.Answer} answer */
function oneSite(answer) {
  announce(spoken(answer.decision));
  return explained(answer, {
    under: state.underScratch ? "scratch copy" : "revision",
    // The folder's line numbers do not hold in a file that has been edited.
    opener: (file, line) => (state.underScratch || !state.edits.has(file)) && (() => emit("jump", { file, line })),
  });
}

/** @param {Ward.Answer} answer */
function siteCard({ site, decision, explanation, rule, ignored }) {
  const subject = explanation?.subject;
  const standing = subject?.directory ? "In its directory" : subject?.organisation === site ? "Of this site" : "An outsider";
  const open = () => {
    emit("choose", { site });
    emit("show", "request");
    byId("answer").focus();
  };
  return el(decision.allowed ? "section.card.site.allow" : "section.card.site.deny",
    el("div.head", el("h3", site), pill(decision.allowed)),
    el("div.body",
      facts([
        [reasonOf(decision), decision.rule ? [ruleName(decision.rule), el("p.muted", rule?.description)] : (decision.error ?? "Nothing permits it.")],
        ["Says", decision.message],
        ["Grant", decision.grant],
        ["Must", decision.obligations?.map((o) => el("p", el("code", duty(o))))],
        ["Subject", subject && `${standing}: ${subject.roles.join(", ") || "no roles"}`],
        ["Note", ignored?.map((note) => el("p", note))],
      ])),
    el("p.foot", el("button.link", { onclick: open, "aria-label": `See the steps at ${site}` }, "See the steps")));
}

/** @param {Ward.Answer[]} answers */
function everySite(answers) {
  const allowing = answers.filter((answer) => answer.decision.allowed).length;
  const summary = `${allowing} of ${count(answers.length, "site")} would allow it`;
  announce(summary);
  return [
    el("div", el("h2.title", summary),
      el("p.muted", el("code", headline(state.request)), `, as if each held the resource${state.underScratch ? ", under the scratch copy" : ""}`)),
    el("div.sites", answers.map(siteCard)),
  ];
}

async function answer() {
  const out = byId("answer"), forAll = state.view === "sites";
  if (isBegun() || insisted) {
    const reply = await answerCall.call(forAll ? "sites" : "decide", question());
    if (!reply) return;
    if (reply.error === undefined) {
      refill(out, Array.isArray(reply.result) ? everySite(reply.result) : oneSite(reply.result));
    } else {
      announce(reply.error);
      refill(out, empty("There is no answer", reply.error));
    }
  } else {
    fill(out, empty(forAll ? "Compare the sites" : "Try a request", "Name a subject and a resource, or load a record from the audit log. The answer follows the form."));
  }
  out.setAttribute("aria-busy", "false");
}

async function trial() {
  const out = byId("trial");
  if (isBegun()) {
    const [before, after] = await Promise.all([folderCall.call("decide", question(false)), answerCall.call("decide", question(true))]);
    if (!before || !after) return;
    /** @type {(reply: Ward.Reply<"decide">) => Page.Child} */
    const side = ({ result, error }) => error ?? [
      pill(result.decision.allowed), " ", el("code", result.decision.rule ?? result.decision.error ?? reasonOf(result.decision)),
      result.decision.obligations?.map((o) => el("p.muted", "must ", el("code", duty(o)))),
    ];
    const differs = before.result && after.result && effect(before.result.decision) !== effect(after.result.decision);
    fill(out, el("p", el("code", headline(state.request)), ` at ${state.site} `, differs && el("span.pill.warn", "Changed")),
      facts([["Folder", side(before)], ["Scratch", side(after)]]));
  } else {
    fill(out, el("p.muted", "Fill in the form, and its answers under the folder and under this copy appear here as you type."));
  }
  out.setAttribute("aria-busy", "false");
}

function ask() {
  isDue = false;
  if (state.view === "scratch") trial();
  else if (state.view !== "log") answer();
}

// outdate dims what is shown, since it answers an earlier question.
function outdate() {
  answerCall.cancel();
  folderCall.cancel();
  for (const id of ["answer", "trial"]) byId(id).setAttribute("aria-busy", "true");
}

export function startAsking() {
  const soon = debounced(() => isDue && ask(), 150);
  for (const name of /** @type {const} */ (["request", "edited"])) {
    on(name, () => {
      insisted = false;
      isDue = true;
      outdate();
      soon();
    });
  }
  on("shown", () => {
    outdate();
    ask();
  });
  byId("form").onsubmit = (event) => {
    event.preventDefault();
    insisted = true;
    outdate();
    ask();
    byId("answer").scrollIntoView({ block: "nearest" });
  };
  onPress("try", () => {
    emit("choose", { underScratch: true });
    emit("show", "request");
    byId("subject").focus();
  });
}
