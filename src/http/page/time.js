// Converts and formats times. The page counts an instant in minutes since 1970.

import { NONE } from "./numbers.js";

/**
 * @typedef {object} Clock
 * @property {string} zone
 * @property {(minute: number) => string} format
 * @property {(minute: number) => string} formatDay
 * @property {(minute: number) => string} formatYear
 * @property {(minute: number) => string} formatWithDay
 */

/** @type {[seconds: number, unit: string][]} */
const AGE_UNITS = [
  [86_400, "d"],
  [3600, "h"],
  [60, "m"],
];

/** @param {string} time In RFC 3339. */
export const toMinute = (time) => Date.parse(time) / 60_000;

/** @param {number} minute */
export const toTime = (minute) => new Date(minute * 60_000).toISOString().replace(":00.000", "");

/**
 * Returns a clock for `zone`, or for UTC if the browser does not know the zone.
 * @param {string} zone
 * @returns {Clock}
 */
export function clockIn(zone) {
  /** @param {Intl.DateTimeFormatOptions} parts */
  const formatter = (parts) => {
    const { format } = new Intl.DateTimeFormat("en-GB", { timeZone: zone, ...parts });
    return (/** @type {number} */ minute) => format(minute * 60_000);
  };
  try {
    const format = formatter({ timeStyle: "short" });
    const formatDay = formatter({ day: "numeric", month: "short" });
    const formatYear = formatter({ year: "numeric" });
    return { zone, format, formatDay, formatYear, formatWithDay: (minute) => `${formatDay(minute)} ${format(minute)}` };
  } catch {
    return clockIn("UTC");
  }
}

/** @param {number | null} seconds */
export function formatAge(seconds) {
  if (seconds === null) return NONE;
  const [size, unit] = AGE_UNITS.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)}${unit}`;
}
