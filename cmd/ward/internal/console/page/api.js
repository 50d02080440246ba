// Calls to the console's server.

let token = "";

// takeToken moves the token from the address to this tab's storage, which no other port can read.
export function takeToken() {
  const given = /^#token=(\w+)$/.exec(location.hash)?.[1];
  if (given) history.replaceState(null, "", location.pathname);
  token = given ?? token;
  try {
    if (given) sessionStorage.setItem("token", given);
    token ||= sessionStorage.getItem("token") ?? "";
  } catch {
    // Without storage, a reload needs the printed address again.
  }
  return Boolean(token);
}

/**
 * call resolves to a result or an error, and never rejects.
 * @template {keyof Ward.Results} Name
 * @param {Name} name
 * @param {object} body
 * @param {{signal?: AbortSignal, onProgress?: Ward.OnProgress}} options
 * @returns {Promise<Ward.Reply<Name>>}
 */
export async function call(name, body, { signal, onProgress } = {}) {
  try {
    const response = await fetch(`api/${name}`, {
      method: "POST", signal, credentials: "omit", body: JSON.stringify(body),
      headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    });
    if (!response.body) throw new Error("the reply has no body");
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "", last;
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      const lines = (rest + part.value).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines.map((text) => JSON.parse(text))) {
        if (line.progress) onProgress?.(line.progress);
        else last = line;
      }
    }
    return last ?? { error: "the console stopped before it had answered" };
  } catch {
    return { error: "the console does not answer; it may have been stopped" };
  }
}

// Latest makes calls of which only the newest matters. Each cancels the one before, which resolves to null.
export class Latest {
  /** @type {AbortController | undefined} */
  #controller;

  /**
   * @template {keyof Ward.Results} Name
   * @param {Name} name
   * @param {object} body
   * @param {Ward.OnProgress} [onProgress]
   */
  async call(name, body, onProgress) {
    this.cancel();
    this.#controller = new AbortController();
    const { signal } = this.#controller;
    const reply = await call(name, body, { signal, onProgress });
    return signal.aborted ? null : reply;
  }

  cancel() {
    this.#controller?.abort();
  }
}
