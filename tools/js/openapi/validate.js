// Holds calls to an OpenAPI document, for Ward's tests.
//
// Standard input has {document, calls: [{path, request, status, type, reply}]}. The output has the
// document's own faults, and those of each call's request and reply. No faults is "".

import { readFileSync } from "node:fs";
import { Validator } from "@seriousme/openapi-schema-validator";
import { Ajv2020 } from "ajv/dist/2020.js";
import formats from "ajv-formats";

/** @typedef {{path: string, request: unknown, status: number, type: string, reply: unknown}} Call */
/** @type {{document: any, calls: Call[]}} */
const { document, calls } = JSON.parse(readFileSync(0, "utf8"));

const standard = await new Validator().validate(structuredClone(document));

// Strict mode refuses a keyword or a format that JSON Schema does not have.
function compiler(/** @type {object} */ schemas) {
  const ajv = new Ajv2020({ strict: true, keywords: ["components"] });
  formats.default(ajv);
  ajv.addSchema({ components: { schemas } }, "ward");
  return (/** @type {{$ref: string}} */ schema, /** @type {unknown} */ value) =>
    ajv.validate("ward" + schema.$ref, value) ? "" : ajv.errorsText();
}

// A client must allow for new fields in a reply, but this server must send none that is not described.
const closed = structuredClone(document.components.schemas);
for (const schema of Object.values(closed)) {
  if (schema.properties) schema.additionalProperties = false;
}
const checkRequest = compiler(document.components.schemas);
const checkReply = compiler(closed);

function faultsOf(/** @type {Call} */ call) {
  const { requestBody, responses } = document.paths[call.path].post;
  let response = responses[call.status] ?? responses.default;
  if (response.$ref) response = document.components.responses[response.$ref.split("/").pop()];
  const content = response.content[call.type];
  return {
    request: checkRequest(requestBody.content["application/json"].schema, call.request),
    reply: content ? checkReply(content.schema, call.reply) : `${call.type} is not described`,
  };
}

console.log(JSON.stringify({ document: standard.valid ? "" : JSON.stringify(standard.errors), calls: calls.map(faultsOf) }));
