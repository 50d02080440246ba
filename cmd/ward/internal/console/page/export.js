// Saves all that a search of the log matches.

import { Latest } from "./api.js";
import { byId, count, el, fill } from "./dom.js";

const exportCall = new Latest();

/** @type {Record<string, string>} */
const names = { csv: "audit.csv", json: "audit.jsonl", fhir: "audit-fhir.ndjson" };

/** @param {object} query */
export async function exportRecords(query) {
  const format = byId("export-format").value, status = byId("exported");
  fill(status, "Exporting…");
  const reply = await exportCall.call("export", { ...query, format });
  if (!reply) return;
  const { result, error } = reply;
  if (error !== undefined) return void fill(status, el("span.problem", `Nothing was exported: ${error}`));
  const href = URL.createObjectURL(new Blob([result.text], { type: "application/octet-stream" }));
  el("a", { href, download: names[format] }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  fill(status, `Exported ${count(result.records, "record")} to ${names[format]}`, result.not_whole && el("span.problem", `. Records may be missing: ${result.not_whole}`));
}
