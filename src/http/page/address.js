// Converts between the view and the part of the address after `#`. The address holds the whole view, so
// that a link shows the same chart and table.

import { toMinute, toTime } from "./time.js";

/** @typedef {[start: number, end: number]} Range A range of minutes does not include its end. */

/**
 * @typedef {object} View
 * @property {string | null} symbol
 * @property {string | null} date The last session that is shown. Null follows the newest session.
 * @property {number} days How many sessions are shown.
 * @property {number | null} anchor
 * @property {Range | null} span
 * @property {string | Range | null} zoom A key of `NAMED_ZOOMS`, or minutes. Null lets the page choose.
 * @property {Range | null} prices The price axis. Null fits the axis to the bars.
 * @property {string[]} hide The lines and marks that are not drawn.
 * @property {string[]} bands The lines whose bands are drawn.
 * @property {string} search
 * @property {string | null} sort Null sorts by name, or by how well the name fits a search.
 * @property {"asc" | "desc"} order
 * @property {boolean} beyond Whether only the symbols beyond 2σ are listed.
 * @property {number} page The table's page, from 1.
 */

export const MOST_DAYS = 31;
/** How many of the newest minutes each zoom shows. */
export const NAMED_ZOOMS = new Map([
  ["1h", 60],
  ["4h", 240],
  ["session", Infinity],
]);
const SORTS = ["symbol", "price", "vwap", "distance", "abs_distance", "age", "complete"];
const USUAL_BANDS = "vwap";
const MOST_PAGES = 1e6;
const LAST_MINUTE = toMinute("2200-01-01T00:00Z");

/**
 * @param {string | null | undefined} text
 * @param {(minute: number) => number} round
 */
function readMinute(text, round) {
  // A `+` that was not escaped arrives as a space.
  const minute = round(toMinute(text?.replace(" ", "+") ?? ""));
  return minute >= 0 && minute < LAST_MINUTE ? minute : null;
}

/**
 * @param {string | null | undefined} from
 * @param {string | null | undefined} to
 * @returns {Range | null}
 */
function readMinutes(from, to) {
  const start = readMinute(from, Math.ceil);
  const end = readMinute(to, Math.floor);
  return start !== null && end !== null && end > start ? [start, end] : null;
}

/** @param {string} text */
function readZoom(text) {
  const [from, to] = text.split("..");
  return NAMED_ZOOMS.has(text) ? text : readMinutes(from, to);
}

/**
 * @param {string} text
 * @returns {Range | null}
 */
function readPrices(text) {
  const [low = NaN, high = NaN] = text.split("..").map(Number);
  return isPriceRange([low, high]) ? [low, high] : null;
}

/**
 * Returns whether an axis can show these prices with labels that differ.
 * @param {Range} prices
 */
export function isPriceRange([low, high]) {
  return high > 1e-15 && high < 1e15 && low > -1e15 && high - low > high * 1e-9;
}

/**
 * @param {string | null} text
 * @param {number} most
 */
const readCount = (text, most) => Math.min(Math.max(parseInt(text ?? "", 10) || 1, 1), most);

/** @param {string} text */
const readNames = (text) => text.split(",").filter((name) => name !== "" && name !== "none");

/**
 * What cannot be read gets its default.
 * @param {string} hash
 * @returns {View}
 */
export function readView(hash) {
  const given = new URLSearchParams(hash.slice(1));
  return {
    symbol: given.get("symbol") || null,
    date: given.get("date")?.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3") || null,
    days: readCount(given.get("days"), MOST_DAYS),
    anchor: readMinute(given.get("anchor"), Math.ceil),
    span: readMinutes(given.get("from"), given.get("to")),
    zoom: readZoom(given.get("zoom") ?? ""),
    prices: readPrices(given.get("prices") ?? ""),
    hide: readNames(given.get("hide") ?? ""),
    bands: readNames(given.get("bands") ?? USUAL_BANDS),
    search: given.get("search") ?? "",
    sort: SORTS.find((sort) => sort === given.get("sort")) ?? null,
    order: given.get("order") === "desc" ? "desc" : "asc",
    beyond: given.get("beyond") === "2",
    page: readCount(given.get("page"), MOST_PAGES),
  };
}

/**
 * Returns the hash of a view, which leaves out the defaults.
 * @param {View} view
 */
export function writeView(view) {
  const bands = view.bands.join(",") || "none";
  const texts = {
    symbol: view.symbol,
    date: view.date,
    days: view.days > 1 && String(view.days),
    anchor: view.anchor !== null && toTime(view.anchor),
    from: view.span && toTime(view.span[0]),
    to: view.span && toTime(view.span[1]),
    zoom: Array.isArray(view.zoom) ? view.zoom.map(toTime).join("..") : view.zoom,
    prices: view.prices?.join(".."),
    hide: view.hide.join(","),
    bands: bands !== USUAL_BANDS && bands,
    search: view.search,
    sort: view.sort,
    order: view.order === "desc" && view.order,
    beyond: view.beyond && "2",
    page: view.page > 1 && String(view.page),
  };
  const written = new URLSearchParams();
  for (const [key, text] of Object.entries(texts)) {
    if (text) written.set(key, text);
  }
  return `#${written.toString().replaceAll("%3A", ":").replaceAll("%2C", ",")}`;
}
