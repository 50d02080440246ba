// Asks a site's policy decision point (PDP) over mutual TLS.

import { readFileSync } from "node:fs";
import { Agent, request } from "node:https";
import { join } from "node:path";
import { createSecureContext, type PeerCertificate, TLSSocket } from "node:tls";

const maxReplyBytes = 1 << 20;

export interface Settings {
  /** HOST:PORT. */
  address: string;
  /** The PDP's SPIFFE id: spiffe://DOMAIN/pdp. */
  id: string;
  /** The folder that holds this service's identity. */
  identity: string;
  /** The longest that a call may take. */
  timeoutMs: number;
}

/** A connection that had been kept open has failed, and another may do better. */
class StaleConnection extends Error {}

export class Client {
  readonly #settings: Settings;
  #current?: { agent: Agent; files: string };

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#agent();
  }

  /** Makes a call of the decision service. It throws unless the PDP answers with status 200 and JSON. */
  async call(method: string, message: object): Promise<unknown> {
    const deadline = AbortSignal.timeout(this.#settings.timeoutMs);
    for (;;) {
      try {
        return JSON.parse(await this.#post(method, JSON.stringify(message), deadline));
      } catch (error) {
        // A parser's message would quote the reply.
        if (error instanceof SyntaxError) throw new Error("the reply is not JSON");
        if (!(error instanceof StaleConnection) || deadline.aborted) throw error;
      }
    }
  }

  #post(method: string, body: string, signal: AbortSignal): Promise<string> {
    const url = `https://${this.#settings.address}/ward.v1.DecisionService/${method}`;
    return new Promise((resolve, reject) => {
      const call = request(url, { method: "POST", agent: this.#agent(), signal, headers: { "Content-Type": "application/json" } });
      call.on("error", (error) => {
        reject(call.reusedSocket ? new StaleConnection(error.message) : error);
      });
      call.on("socket", (socket) => {
        // Node calls checkServerIdentity only in a handshake, and a connection can outlive its certificate.
        const fault = call.reusedSocket && this.#verify(socket instanceof TLSSocket ? socket.getPeerCertificate() : {});
        if (fault) call.destroy(fault);
        else call.end(body);
      });
      call.on("response", (reply) => {
        let text = "";
        reply.setEncoding("utf8").on("error", reject);
        reply.on("data", (part: string) => {
          text += part;
          if (text.length > maxReplyBytes) reply.destroy(new Error("the reply is too long"));
        });
        reply.on("end", () => {
          if (reply.statusCode === 200) resolve(text);
          else reject(new Error(`the PDP answered with status ${String(reply.statusCode)}`));
        });
      });
    });
  }

  /** The bundle vouches for every agent of the site, so only this check tells the PDP from them. */
  #verify(certificate: Partial<PeerCertificate>): Error | undefined {
    const ids = (certificate.subjectaltname ?? "").split(", ").filter((name) => name.startsWith("URI:"));
    if (ids.length !== 1 || ids[0] !== `URI:${this.#settings.id}`) {
      return new Error(`the server is ${JSON.stringify(ids)}, not ${this.#settings.id}`);
    }
    return Date.now() < Date.parse(certificate.valid_to ?? "") ? undefined : new Error("the PDP's certificate has expired");
  }

  /** Returns the connections for the identity's files as they are now. Nothing else may share them. */
  #agent(): Agent {
    try {
      const [cert, key, ca] = ["svid.pem", "svid_key.pem", "svid_bundle.pem"].map((name) => readFileSync(join(this.#settings.identity, name), "utf8"));
      const files = [cert, key, ca].join();
      if (files === this.#current?.files) return this.#current.agent;
      // Without a bundle, Node would trust the web's authorities.
      if (!cert || !key || !ca) throw new Error("a file of the identity is empty");
      const agent = new Agent({
        secureContext: createSecureContext({ cert, key, ca, minVersion: "TLSv1.3" }),
        rejectUnauthorized: true,
        checkServerIdentity: (_host, certificate) => this.#verify(certificate),
        maxCachedSessions: 0, // A resumed session would skip checkServerIdentity.
        keepAlive: true,
        timeout: 60_000, // Closes idle connections, those of an earlier identity too.
      });
      this.#current = { agent, files };
    } catch (error) {
      // A renewal replaces the files one by one, and until the last they do not match.
      if (!this.#current) throw error;
    }
    return this.#current.agent;
  }
}
