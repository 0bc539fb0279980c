// Lists a chart's lines, and reads the bands of their values.

/** @import { View } from "../address.js" */
/** @import { Value } from "../api/replies.js" */
/** @import { Candle } from "./candles.js" */

/**
 * @typedef {object} Line
 * @property {string} name The line's key in a candle's values and in the address.
 * @property {string} label
 * @property {string} color The name of a colour in the style sheet.
 * @property {boolean} isShown
 * @property {boolean} hasBands Whether the line's bands are shown.
 */

/** @typedef {{ sigmas: number, lower: number, upper: number }} Band */

const OWN_LINES = new Map([
  ["vwap", { label: "VWAP", color: "accent" }],
  ["previous", { label: "Previous VWAP", color: "muted" }],
  ["anchored", { label: "Anchored", color: "picked" }],
]);
/** The style sheet has this many colours for rolling windows, and as many for anchors. */
const COLORS_OF_A_KIND = 3;

/** @param {string} name A line's name or an `indicator_type`. */
export function labelOf(name) {
  return OWN_LINES.get(name)?.label ?? name.replace(/^rolling_vwap_/, "Rolling ").replace(/^vwap_/, "VWAP ");
}

/** @param {string} name */
const kindOf = (name) => (name.startsWith("rolling") ? "rolling" : "anchor");

/**
 * Returns the lines for which some bar has a value.
 * @param {Candle[]} bars
 * @param {View} view
 * @returns {Line[]}
 */
export function linesOf(bars, view) {
  const found = new Set(bars.flatMap(({ values }) => Object.keys(values).filter((name) => values[name])));
  const indicators = [...found].filter((name) => !OWN_LINES.has(name)).sort();
  /** @param {string} name */
  const indicatorColor = (name) => {
    const index = indicators.filter((other) => kindOf(other) === kindOf(name)).indexOf(name);
    return `${kindOf(name)}-${index % COLORS_OF_A_KIND}`;
  };
  const names = ["vwap", ...indicators, "previous", "anchored"].filter((name) => found.has(name));
  return names.map((name) => {
    const isShown = !view.hide.includes(name);
    const color = OWN_LINES.get(name)?.color ?? indicatorColor(name);
    return { name, label: labelOf(name), color, isShown, hasBands: isShown && view.bands.includes(name) };
  });
}

/**
 * Returns a value's bands from the narrowest to the widest. A value without volume has none.
 * @param {Value | null | undefined} value
 * @returns {Band[]}
 */
export function bandsOf(value) {
  const bands = [];
  for (const key of Object.keys(value ?? {})) {
    const sigmas = /^vwap_upper_(.+)sd$/.exec(key)?.[1];
    if (!sigmas) continue;
    const lower = value?.[`vwap_lower_${sigmas}sd`];
    const upper = value?.[`vwap_upper_${sigmas}sd`];
    if (lower != null && upper != null) bands.push({ sigmas: Number(sigmas), lower, upper });
  }
  return bands.sort((a, b) => a.sigmas - b.sigmas);
}

/** @param {Value | null | undefined} value */
export function sigmaOf(value) {
  const upper = value?.vwap_upper_1sd;
  return value?.vwap == null || upper == null ? null : upper - value.vwap;
}
