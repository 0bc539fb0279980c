// Adds the daemon's bearer token to each request, and asks for the token when the daemon refuses a request.

import { byId, inputById } from "../dom.js";

// Several daemons may share one origin, each under its own path.
const STORAGE_KEY = `vwapd-token:${new URL(".", location.href).pathname}`;

let token = storedToken();
/**
 * The answer to the question that is on the screen, if there is one.
 * @type {Promise<void> | null}
 */
let asking = null;

function storedToken() {
  try {
    return localStorage.getItem(STORAGE_KEY);
  } catch {
    return null;
  }
}

/** @param {string} given */
function storeToken(given) {
  token = given;
  try {
    localStorage.setItem(STORAGE_KEY, given);
  } catch {
    // A browser may forbid storage. The token then lasts until the page is closed.
  }
}

/** @returns {Promise<void>} */
function ask() {
  const dialog = byId("login");
  const input = inputById("token");
  byId("login-wrong").hidden = token === null;
  dialog.hidden = false;
  input.value = "";
  input.focus();
  return new Promise((resolve) => {
    dialog.onsubmit = (event) => {
      event.preventDefault();
      storeToken(input.value.trim());
      dialog.hidden = true;
      asking = null;
      resolve();
    };
  });
}

/**
 * As `fetch`, but a reply of 401 asks for the token and tries again.
 * @param {string} url
 * @param {() => AbortSignal} makeSignal Each try gets a new signal.
 */
export async function fetchWithToken(url, makeSignal) {
  for (;;) {
    await asking;
    const tried = token;
    const headers = new Headers(tried === null ? {} : { Authorization: `Bearer ${tried}` });
    const reply = await fetch(url, { headers, signal: makeSignal() });
    // A proxy in front may ask for credentials of its own.
    if (!reply.headers.get("WWW-Authenticate")?.includes('Bearer realm="vwapd"')) return reply;
    // Several requests fail together, and only the first of them asks.
    if (tried === token) asking ??= ask();
  }
}
