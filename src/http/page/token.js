// Adds the daemon's bearer token to each request, and asks for the token when the daemon refuses a request.

// Several daemons may share one origin, each under its own path.
const STORAGE_KEY = `vwapd-token:${new URL(".", location).pathname}`;

let token = null;
/** The answer to the question that is on the screen, if there is one. */
let asking = null;

// A browser may forbid storage. The token then lasts until the page is closed.
try {
  token = localStorage.getItem(STORAGE_KEY);
} catch {}

function ask() {
  const dialog = document.getElementById("login");
  const input = document.getElementById("token");
  document.getElementById("login-wrong").hidden = token === null;
  dialog.hidden = false;
  input.value = "";
  input.focus();
  return new Promise((resolve) => {
    dialog.onsubmit = (event) => {
      event.preventDefault();
      token = input.value.trim();
      try {
        localStorage.setItem(STORAGE_KEY, token);
      } catch {}
      dialog.hidden = true;
      asking = null;
      resolve();
    };
  });
}

/** As `fetch`, but a reply of 401 asks for the token and tries again. Each try gets a new signal. */
export async function fetchWithToken(url, makeSignal) {
  for (;;) {
    await asking;
    const tried = token;
    const headers = tried === null ? {} : { Authorization: `Bearer ${tried}` };
    const reply = await fetch(url, { headers, signal: makeSignal() });
    // A proxy in front may ask for credentials of its own.
    if (!reply.headers.get("WWW-Authenticate")?.includes('Bearer realm="vwapd"')) return reply;
    // Several requests fail together, and only the first of them asks.
    if (tried === token) asking ??= ask();
  }
}
