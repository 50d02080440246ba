// Obeys the answers of the policy decision point (PDP).

import type { Client } from "./pdp.js";

/** The policy says no, or has an obligation that cannot be met. Any other error means that there is no decision. */
export class Denied extends Error {}

/** Meets an obligation by changing what is released. It throws if it cannot. */
export type Transform<T> = (value: T, parameters: Record<string, unknown>) => T;

/** Returns the value as the request's subject may have it, with every obligation met. Otherwise it throws. */
export async function release<T>(pdp: Client, request: object, value: T, transforms: Map<string, Transform<T>>): Promise<T> {
  const { allowed, obligations = [] } = object(object(await pdp.call("Check", request)).decision);
  if (typeof allowed !== "boolean" || !Array.isArray(obligations)) throw new Error("the reply is malformed");
  if (!allowed) throw new Denied("the policy denies it");

  for (const obligation of obligations) {
    const { action, parameters = {} } = object(obligation);
    if (typeof action !== "string") throw new Error("the reply is malformed");
    const transform = transforms.get(action);
    if (!transform) throw new Denied(`the obligation ${JSON.stringify(action)} is not known`);
    value = transform(value, object(parameters));
  }
  return value;
}

function object(value: unknown): Record<string, unknown> {
  if (typeof value !== "object" || value === null || Array.isArray(value)) throw new Error("the reply is malformed");
  return value as Record<string, unknown>;
}
