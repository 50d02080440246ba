// Sums up all that a search of the log matches, and draws its decisions over time.

import { Latest } from "./api.js";
import { byId, count, el, fill, instant } from "./dom.js";

const totalsCall = new Latest();

/** @type {[seconds: number, name: string][]} */
const units = [[86400, "day"], [3600, "hour"], [60, "minute"], [1, "second"]];

/** @param {number} seconds */
function duration(seconds) {
  const [length, name] = units.find(([unit]) => seconds >= unit) ?? [1, "second"];
  return count(seconds / length, name);
}

/** @type {(tone: string, n: number, label: string) => HTMLElement} */
const figure = (tone, n, label) => el("li", { className: n > 0 ? tone : "" }, el("strong", n.toLocaleString("en-GB")), " ", label);

/** @type {(bar: Ward.Outcomes) => string} */
const spoken = ({ allowed, denied, emergencies }) => `${allowed} allowed, ${denied} denied, ${emergencies} break-glass`;

/** @param {Ward.Totals} totals */
function chart({ bars, bar_seconds: seconds }) {
  const tallest = Math.max(...bars.map((bar) => bar.allowed + bar.denied));
  /** @type {(tone: string, n: number) => Page.Child} */
  const part = (tone, n) => {
    const node = el("span", { className: tone });
    node.style.height = `${(100 * n) / tallest}%`;
    return n > 0 && node;
  };
  /** @param {string} time */
  const when = (time) => instant(time).slice(0, seconds >= 86400 ? 10 : undefined);
  const columns = bars.map((bar) => {
    const words = `${when(bar.from)}: ${spoken(bar)}`;
    return el("div", { title: words, role: "img", "aria-label": words },
      part("allow", bar.allowed - bar.emergencies), part("deny", bar.denied), part("warn", bar.emergencies));
  });
  return el("div.chart",
    el("p.muted", `Decisions over time. A bar is ${duration(seconds)}, and the tallest is ${count(tallest, "decision")}.`),
    el("div.bars", columns),
    el("p.axis.muted", el("span", when(bars[0].from)), bars.length > 1 && el("span", when(bars[bars.length - 1].from))));
}

/** @type {(query: object, onObligation: (action: string) => void) => Promise<void>} */
export async function showTotals(query, onObligation) {
  const out = byId("totals");
  out.setAttribute("aria-busy", "true");
  const reply = await totalsCall.call("totals", query);
  if (!reply) return;
  const totals = reply.result;
  out.setAttribute("aria-busy", "false");
  out.hidden = totals?.records === 0 && !totals.unread;
  if (!totals) return void fill(out, el("p.problem", `There are no totals: ${reply.error}`));
  fill(out,
    el("div.stack",
      el("ul.figures",
        figure("", totals.records, totals.records === 1 ? "record" : "records"), figure("allow", totals.allowed, "allowed"), figure("deny", totals.denied, "denied"),
        figure("warn", totals.emergencies, "break-glass"), figure("", totals.lent, "by a grant")),
      totals.obligations.length > 0 && el("p.duties", el("span.muted", "Obligations"),
        totals.obligations.map(({ action, count: n }) => el("button", { onclick: () => onObligation(action) }, action, " ", el("strong", n.toLocaleString("en-GB"))))),
      totals.newest !== undefined && el("p.muted", `These count only the newest ${count(totals.newest, "record")}. Give a period to count further back.`),
      totals.unread?.map((period) => el("p.notice", `Not in the totals, the list or an export: ${period}`)),
      totals.incomplete && el("p.problem", "The log is damaged, so these may be too low.")),
    totals.bars.length > 0 && chart(totals));
}
