// Draws a decision: its verdict, its rule and its steps.

import { card, count, el, instant, visible } from "./dom.js";
import { coloured, terms } from "./highlight.js";

/** @type {Record<string, string>} */
const steps = {
  mandatory_deny: "Mandatory deny", local_deny: "Local deny", local_permit: "Local permit",
  global_deny: "Global deny", global_permit: "Global permit", delegated: "Grant",
};

/** @type {Record<string, string>} */
const reasons = { ...steps, delegated: "Lent by a grant", no_rule: "No rule applies", invalid_request: "Invalid request" };

const outcomes = { decides: "decides", applies: "applies", overridden: "overridden", near_miss: "near miss" };

/** @param {Ward.Decision} decision */
export const reasonOf = (decision) => reasons[decision.reason] ?? decision.reason;

/** @param {Ward.Decision} decision */
export const spoken = (decision) => `${decision.allowed ? "Allowed" : "Denied"}. ${reasonOf(decision)}. ${decision.rule ?? decision.error ?? ""}${decision.message ? `. ${decision.message}` : ""}`;

/** @param {boolean} allowed */
export const pill = (allowed) => el(allowed ? "span.pill.allow" : "span.pill.deny", allowed ? "Allow" : "Deny");

/** @param {Ward.Obligation} obligation */
export function duty({ action, parameters = {} }) {
  const given = Object.entries(parameters).map(([name, value]) => `${name}: ${JSON.stringify(value)}`);
  return given.length ? `${action} (${given.join(", ")})` : action;
}

// ruleName wraps at its slashes.
/** @param {string} id */
export const ruleName = (id) => el("code", id.split(/(?<=\/)/).map((part) => [part, el("wbr")]));

// effect is the same for two decisions that differ only in their rules.
/** @param {Ward.Decision} decision */
export const effect = (decision) => JSON.stringify([decision.allowed, [...new Set(decision.obligations?.map(duty))].sort()]);

/** @type {(decision: Ward.Decision, ...notes: (string | undefined)[]) => HTMLElement} */
export function verdict(decision, ...notes) {
  return el(decision.allowed ? "section.verdict.allow" : "section.verdict.deny",
    el("h2", decision.allowed ? "Allowed" : "Denied"),
    el("div",
      el("p", el("strong", reasonOf(decision)), " ", decision.rule && ruleName(decision.rule), decision.error),
      decision.message && el("p.message", el("q", decision.message)),
      el("p.muted", [decision.level !== undefined && `Level ${decision.level}`, decision.grant && `grant ${decision.grant}`, ...notes].filter(Boolean).join(" · ")),
      decision.obligations?.map((o) => el("p.duty", el("span.pill.warn", "Must"), " ", el("code", duty(o)), " ", el("span.muted", o.rule)))));
}

/** @type {(text: string, firstLine?: number) => HTMLElement} */
function listing(text, firstLine) {
  /** @type {(words: string, i: number) => HTMLElement} */
  const line = (words, i) => el("div.line", firstLine && el("span.number", firstLine + i), el("span", coloured(words)));
  return el("div.listing", visible(text).split("\n").map(line));
}

/** @type {(rule: Ward.RuleSource, place: Page.Place) => HTMLElement} */
function ruleCard(rule, place) {
  return card("Deciding rule", place(rule.file, rule.line),
    el("div.pair",
      el("figure.source", el("figcaption", "Source"), listing(rule.source, rule.line)),
      el("figure.cel", el("figcaption", "Compiled CEL"), listing(terms(rule.cel)))));
}

/** @type {(t: Ward.Term, applies: boolean) => HTMLElement} */
function term(t, applies) {
  const result = t.result === "no_match" ? "does not match" : `is ${t.result}${t.result === "unknown" && applies ? ", so the rule applies" : ""}`;
  const values = (t.values ?? []).map((v) => (v.value ? `${v.name} = ${v.value}` : `${v.name} is absent`));
  if (t.cause && !values.includes(t.cause)) values.push(t.cause);
  return el("div.term",
    el("p", el("code", t.unless && "unless ", t.source), " ", el("em", result)),
    values.length > 0 && el("p.muted", el("code", values.join(", "))),
    t.item && el("p.muted", t.nearest ? "the nearest item is " : "for the item ", el("code", t.item)),
    t.because?.map((part) => term(part, false)));
}

/** @param {{outcome: Ward.Outcome}} of */
const outcome = (of) => el(`span.pill.${of.outcome}`, outcomes[of.outcome]);

/** @type {(rule: Ward.TracedRule, place: Page.Place) => HTMLElement} */
function tracedRule(rule, place) {
  const applies = rule.outcome !== "near_miss";
  return el("div.traced",
    el("p", outcome(rule), " ", ruleName(rule.rule), " ", place(rule.file, rule.line)),
    applies && rule.description && el("p.muted", rule.description),
    rule.terms?.map((t) => term(t, applies)));
}

/** @type {(grant: Ward.TracedGrant, place: Page.Place) => HTMLElement} */
function tracedGrant(grant, place) {
  return el("div.traced",
    el("p", outcome(grant), " ", el("code", grant.grant), ` from ${grant.from}`),
    el("p.muted", grant.why),
    grant.rules?.map((rule) => tracedRule(rule, place)));
}

// step folds near misses away when a rule has decided, since they are then seldom what is sought.
/** @type {(step: Ward.Step, decision: Ward.Decision, place: Page.Place) => HTMLElement} */
function step({ step: reason, rules = [], grants = [], omitted }, decision, place) {
  const traced = [...rules.map((r) => ({ of: r, node: tracedRule(r, place) })), ...grants.map((g) => ({ of: g, node: tracedGrant(g, place) }))];
  const { misses = [], applying = [] } = Object.groupBy(traced, ({ of }) => (of.outcome === "near_miss" ? "misses" : "applying"));
  const folded = misses.length > 0 && el("details", { open: decision.reason === "no_rule" },
    el("summary", `${applying.length ? "" : "None applies; "}${misses.length} near miss${misses.length > 1 ? "es" : ""}`), misses.map(({ node }) => node));
  return el(reason === decision.reason ? `li.deciding.${decision.allowed ? "allow" : "deny"}` : "li",
    el("h3", steps[reason]),
    el("div", applying.map(({ node }) => node), folded, !traced.length && el("p.muted", "None applies"),
      omitted && el("p.muted", `and ${count(omitted, "more rule")}`)));
}

/** @param {Ward.TracedSubject} subject */
function subjectLine({ id, organisation, roles, directory, dropped }) {
  return el("div.who",
    el("p", el("strong", id), organisation ? ` of ${organisation}` : " of no organisation",
      roles.length ? `, with roles ${roles.join(", ")}` : ", with no roles",
      directory && el("span.muted", " · the directory's roles and attributes count, not the request's")),
    dropped?.slice(0, 20).map((note) => el("p.muted", note)));
}

// explained makes a place a link if opener gives a way to open it.
/** @type {(answer: Ward.Answer, options: {under: string, opener?: Page.Opener}) => Page.Child} */
export function explained({ site, revision, decision, explanation, rule, ignored }, { under, opener }) {
  /** @type {Page.Place} */
  const place = (file, line) => {
    const onclick = opener?.(file, line);
    return onclick ? el("button.link.place", { onclick }, `${file}:${line}`) : el("span.place", `${file}:${line}`);
  };
  return [
    verdict(decision, site, explanation && `${instant(explanation.time)} UTC`, `${under} ${revision.slice(0, 12)}`),
    ignored?.map((note) => el("p.notice", note)),
    rule && ruleCard(rule, place),
    explanation?.steps && card("Steps", el("p.muted", "The first with a rule that applies decides"),
      explanation.subject && subjectLine(explanation.subject),
      el("ol.steps", explanation.steps.map((s) => step(s, decision, place)))),
    explanation?.obligations && card("Obligations", null, el("div.body", explanation.obligations.map((o) => tracedRule(o, place)))),
  ];
}

const changeTones = { newly_allowed: "deny", newly_denied: "warn", obligations: "applies" };

/** @type {(kind: Ward.Change, title: string) => HTMLElement} */
export const changePill = (kind, title) => el(`span.pill.${changeTones[kind]}`, title);
