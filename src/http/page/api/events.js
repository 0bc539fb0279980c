// Reads server-sent events with `fetch`, because an `EventSource` cannot send a token.

import { fetchWithToken } from "./token.js";

/** @typedef {{ open: () => void, error: () => void } & Record<string, () => void>} EventHandlers */

/** One connection. It calls the handler of each event's name, and also `open` and `error`. */
export class EventStream {
  hasEnded = false;
  #abort = new AbortController();

  /**
   * @param {string} url
   * @param {EventHandlers} handlers
   */
  constructor(url, handlers) {
    const end = () => {
      this.hasEnded = true;
      if (!this.#abort.signal.aborted) handlers.error();
    };
    this.#read(url, handlers).then(end, end);
  }

  close() {
    this.#abort.abort();
  }

  /**
   * @param {string} url
   * @param {EventHandlers} handlers
   */
  async #read(url, handlers) {
    const reply = await fetchWithToken(url, () => this.#abort.signal);
    if (!reply.ok || !reply.body) return;
    handlers.open();
    const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const events = (unfinished + chunk.value).split("\n\n");
      unfinished = events.pop() ?? "";
      for (const event of events) {
        const name = /^event: (.*)$/m.exec(event)?.[1];
        if (name) handlers[name]?.();
      }
    }
  }
}
