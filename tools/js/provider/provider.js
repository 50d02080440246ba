// Runs oidc-provider on loopback for the sign-in tests, until standard input closes.
// Its one argument is the client's registration, as JSON. It prints its issuer's URL.
// In place of a login form, the login_hint names the account, and "nobody" cancels.
// With no hint, a page asks for the account.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import Provider from "oidc-provider";

/** @type {Record<string, Record<string, string | boolean>>} */
const accounts = {
  ada: { email: "ada@uk.example", email_verified: true, preferred_username: "ada" },
  ben: { email: "ben@uk.example", email_verified: true },
  capitals: { email: "Ada@UK.Example", email_verified: true },
  unverified: { email: "ada@uk.example", email_verified: false, xms_edov: true },
  silent: { email: "ada@uk.example" },
  entra: { email: "ada@uk.example", xms_edov: true },
};

const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [JSON.parse(process.argv[2])],
  claims: { openid: ["sub"], email: ["email", "email_verified", "xms_edov"], profile: ["preferred_username"] },
  cookies: { keys: [randomUUID()] },
  jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
  features: { devInteractions: { enabled: false } },
  findAccount: (_, id) => ({ accountId: id, claims: () => ({ ...accounts[id], sub: id }) }),
});

/**
 * Answers the provider's questions as the person would.
 * @param {import("node:http").IncomingMessage} request
 * @param {import("node:http").ServerResponse} response
 */
async function interact(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const accountId = String(params.login_hint ?? new URLSearchParams(request.url?.split("?")[1]).get("account") ?? "");
  if (accountId === "") {
    response.writeHead(200, { "Content-Type": "text/html" }).end('<link rel="icon" href="data:,"><form><input id="account" name="account"></form>');
    return;
  }
  if (accountId === "nobody") {
    return provider.interactionFinished(request, response, { error: "access_denied" });
  }
  const grant = new provider.Grant({ accountId, clientId: String(params.client_id) });
  grant.addOIDCScope(String(params.scope));
  return provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
}

const serveProtocol = provider.callback();
server.on("request", (request, response) => (request.url?.startsWith("/interaction/") ? interact : serveProtocol)(request, response));
process.stdin.on("end", () => process.exit()).resume();
console.log(`issuer ${provider.issuer}`);
