// Requests, elements and formats. Outside text reaches the page only through `textContent`.

export const NONE = "–";
const REQUEST_TIMEOUT = 20_000;

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  update(made, text, className);
  return made;
}

export function update(target, text, className = "") {
  if (target.textContent !== text) target.textContent = text;
  if (className) target.className = className;
  else target.removeAttribute("class");
}

export function apiUrl(path, params = {}) {
  const given = Object.entries(params).filter(([, value]) => value !== null && value !== "");
  return `api/v1/${path}?${new URLSearchParams(given)}`;
}

export async function api(path, params) {
  const reply = await fetch(apiUrl(path, params), { signal: AbortSignal.timeout(REQUEST_TIMEOUT) });
  const body = await reply.json();
  if (!reply.ok) throw new Error(body.error);
  return body;
}

/** Runs `job` on request, never twice at once, and rests `pause` ms between runs. */
export function coalesced(job, pause) {
  let isRunning = false;
  let isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted) {
        isWanted = false;
        await job();
        await new Promise((resolve) => setTimeout(resolve, pause));
      }
    } finally {
      isRunning = false;
    }
  };
}

/** The decimals of the tick size, or of six significant digits where the venue names none. */
export function decimalsFor(tickSize, price) {
  if (tickSize > 0) {
    const [digits, exponent] = Number(tickSize.toPrecision(12)).toExponential().split("e");
    return Math.min(20, Math.max(0, (digits.split(".")[1] ?? "").length - Number(exponent)));
  }
  return price > 0 ? Math.min(20, Math.max(2, 5 - Math.floor(Math.log10(price)))) : 2;
}

const priceFormats = [];

export function formatPrice(price, decimals) {
  priceFormats[decimals] ??= new Intl.NumberFormat("en-US", {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  });
  return price == null ? NONE : priceFormats[decimals].format(price);
}

export const formatCount = new Intl.NumberFormat("en-US").format;

export const formatVolume = new Intl.NumberFormat("en-US", {
  notation: "compact",
  maximumSignificantDigits: 4,
}).format;

export function formatAge(seconds) {
  if (seconds === null) return NONE;
  const units = [[86_400, "d"], [3600, "h"], [60, "m"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)}${unit}`;
}

/** Formats minutes since 1970 as HH:MM in `zone`, or in UTC if the browser does not know it. */
export function clockIn(zone) {
  try {
    const format = new Intl.DateTimeFormat("en-GB", { timeZone: zone, timeStyle: "short" });
    return { zone, format: (minute) => format.format(minute * 60_000) };
  } catch {
    return clockIn("UTC");
  }
}
