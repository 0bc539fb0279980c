// Reads server-sent events with `fetch`, because an `EventSource` cannot send a token.

import { fetchWithToken } from "./token.js";

/** One connection. It calls the handler of each event's name, and also `open` and `error`. */
export class EventStream {
  isOpen = false;
  hasEnded = false;
  #abort = new AbortController();

  constructor(url, handlers) {
    this.#read(url, handlers)
      .catch(() => {})
      .finally(() => {
        this.isOpen = false;
        this.hasEnded = true;
        if (!this.#abort.signal.aborted) handlers.error();
      });
  }

  close() {
    this.#abort.abort();
  }

  async #read(url, handlers) {
    const reply = await fetchWithToken(url, () => this.#abort.signal);
    if (!reply.ok) return;
    this.isOpen = true;
    handlers.open();
    const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const events = (unfinished + chunk.value).split("\n\n");
      unfinished = events.pop();
      for (const event of events) handlers[/^event: (.*)$/m.exec(event)?.[1]]?.();
    }
  }
}
