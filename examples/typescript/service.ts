// Serves made-up patient records, each only as the site's policy allows.

import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { parseArgs } from "node:util";
import { Denied, release, type Transform } from "./guard.js";
import { Client } from "./pdp.js";

interface PatientRecord {
  name?: string;
  age: number;
  diagnosis: string;
}

// The attributes that the policy reads come from here, and never from the caller.
const stored = new Map([
  ["r1", { record: { name: "Iris Example", age: 47, diagnosis: "glioma" }, attributes: { physician: "ada", consent: true } }],
  ["r2", { record: { name: "Omar Sample", age: 63, diagnosis: "meningioma" }, attributes: { physician: "ben", consent: false } }],
]);

// It builds a new record, so that a field added later is left out until somebody decides that it is safe.
const anonymise: Transform<PatientRecord> = (record, { age_band: band, ...unknown }) => {
  if (typeof band !== "number" || !Number.isInteger(band) || band < 1 || Object.keys(unknown).length > 0) {
    throw new Denied("anonymise takes only age_band, a whole number from 1");
  }
  return { age: record.age - (record.age % band), diagnosis: record.diagnosis };
};

const transforms = new Map([["anonymise", anonymise]]);

async function read(pdp: Client, call: IncomingMessage): Promise<PatientRecord> {
  // This header makes the example easy to try. A real service must authenticate its callers.
  const user = call.headers["x-user"];
  const id = /^\/records\/(\w+)$/.exec(call.url ?? "")?.[1] ?? "";
  const found = stored.get(id);
  // A missing record is denied, so that nobody can probe for patients.
  if (!user || !found) throw new Denied("there is no user, or no such record");

  const request = { subject: { id: user }, resource: { type: "record", id, attributes: found.attributes }, operation: "read" };
  return release(pdp, request, found.record, transforms);
}

const { values: flags } = parseArgs({
  options: {
    identity: { type: "string" },
    pdp: { type: "string", default: "127.0.0.1:8443" },
    "pdp-id": { type: "string" },
    timeout: { type: "string", default: "5" },
    listen: { type: "string", default: "127.0.0.1:8080" },
  },
});
const timeoutMs = Math.ceil(Number(flags.timeout) * 1000);
if (!flags.identity || !flags["pdp-id"] || !(timeoutMs > 0)) {
  console.error("usage: service.js --identity DIR --pdp-id spiffe://DOMAIN/pdp [--pdp HOST:PORT] [--timeout SECONDS] [--listen HOST:PORT]");
  process.exit(2);
}
const pdp = new Client({ address: flags.pdp, id: flags["pdp-id"], identity: flags.identity, timeoutMs });

const server = createServer((call, reply) => {
  const send = (status: number, body: object) => reply.writeHead(status, { "Content-Type": "application/json" }).end(JSON.stringify(body) + "\n");
  if (call.method !== "GET") {
    send(501, { error: "only GET is served" });
    return;
  }
  read(pdp, call).then(
    (record) => send(200, record),
    (error: unknown) => {
      // The cause goes to the log, and not to the caller.
      console.error(`refused: ${String(error)}`);
      if (error instanceof Denied) send(403, { error: "access denied" });
      else send(503, { error: "authorisation is unavailable" });
    },
  );
});
const { hostname, port } = new URL(`tcp://${flags.listen}`);
server.listen(Number(port), hostname, () => {
  console.error(`listening on ${hostname}:${String((server.address() as AddressInfo).port)}`);
});
