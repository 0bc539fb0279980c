// Requests, elements and formats. Outside text reaches the page only through `textContent`.

import { fetchWithToken } from "./token.js";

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
  const reply = await fetchWithToken(apiUrl(path, params), () => AbortSignal.timeout(REQUEST_TIMEOUT));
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

/** A price of more ticks than this has no real tick size, only the least that its format can hold. */
const MOST_TICKS = 1e8;

/** The decimals of the tick size, or of six significant digits where none is known. */
export function decimalsFor(tickSize, price) {
  if (tickSize > 0 && !(price / tickSize > MOST_TICKS)) {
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

export const toMinute = (time) => Date.parse(time) / 60_000;

export const toTime = (minute) => new Date(minute * 60_000).toISOString().replace(":00.000", "");

/** Formats minutes since 1970 in `zone`, or in UTC if the browser does not know it. */
export function clockIn(zone) {
  try {
    const [format, formatDay] = [{ timeStyle: "short" }, { day: "numeric", month: "short" }]
      .map((parts) => new Intl.DateTimeFormat("en-GB", { timeZone: zone, ...parts }))
      .map((formatter) => (minute) => formatter.format(minute * 60_000));
    const formatWithDay = (minute) => `${formatDay(minute)} ${format(minute)}`;
    return { zone, format, formatDay, formatWithDay };
  } catch {
    return clockIn("UTC");
  }
}

/** The name of an indicator's colour in the style sheet. Those of one kind take turns. */
export function colorOf(name, indicators) {
  const kindOf = (name) => (name.startsWith("rolling") ? "rolling" : "anchor");
  const index = indicators.filter((other) => kindOf(other) === kindOf(name)).indexOf(name);
  return `${kindOf(name)}-${index % 3}`;
}
