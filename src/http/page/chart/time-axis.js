// Places minutes on the x axis, and labels the axis.
//
// The axis counts minutes, but *folds* the long breaks between bars to a narrow strip, so that nights,
// weekends and holidays take no room. The page makes the labels itself, because plotly's date axis knows no
// time zones and would lay the repeated hour of a clock change onto itself.

/** @import { Range } from "../address.js" */
/** @import { Clock } from "../time.js" */
/** @import { Candle } from "./candles.js" */

/**
 * @typedef {object} TimeAxis
 * @property {Range[]} folds The minutes that are folded.
 * @property {(minute: number) => number} xOfMinute
 * @property {(candle: Candle) => number} xOfCandle
 * @property {Range} range From the left edge to the right.
 */

/** A break of more minutes than this is folded. */
const LONGEST_BREAK = 120;
/** Missing minutes within a session keep their width up to this length, so that an outage stands out. */
const LONGEST_OUTAGE = 720;
/** The width of a fold, as a share of the axis. */
const FOLD_SHARE = 0.01;
const TICK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720];
const PIXELS_PER_TICK = 70;
const LEAST_PIXELS_BETWEEN_TICKS = 48;

/**
 * @param {Candle[]} candles At least one.
 * @param {number} length The length of a candle in minutes.
 * @param {Range[]} missing
 * @returns {TimeAxis}
 */
export function timeAxisOf(candles, length, missing) {
  /** @param {Candle} candle */
  const startOf = (candle) => candle.first - (candle.first % length);
  const steps = candles.map((candle, index) => candle.first - (candles[index - 1] ?? candle).first);
  const unfolded = steps.reduce((sum, step) => sum + Math.min(step, LONGEST_BREAK), length);
  const foldWidth = length * Math.ceil((unfolded * FOLD_SHARE) / length);
  /** @type {Range[]} */
  const folds = [];
  candles.forEach((candle, index) => {
    const before = candles[index - 1];
    if (!before) return;
    const start = startOf(before) + length;
    const end = startOf(candle);
    const isOutage = before.date === candle.date && missing.some(([from, to]) => from < end && to > start);
    if (end - start > Math.max(foldWidth, isOutage ? LONGEST_OUTAGE : LONGEST_BREAK)) folds.push([start, end]);
  });

  /** @param {number} minute */
  const xOfMinute = (minute) => {
    let x = minute;
    for (const [start, end] of folds) {
      const passedShare = Math.min(Math.max((minute - start) / (end - start), 0), 1);
      x -= passedShare * (end - start - foldWidth);
    }
    return x;
  };
  /** @param {Candle} candle */
  const xOfCandle = (candle) => xOfMinute(startOf(candle)) + (length - 1) / 2;
  const places = candles.map(xOfCandle);
  return { folds, xOfMinute, xOfCandle, range: [Math.min(...places) - length, Math.max(...places) + length] };
}

/**
 * Returns a label at the start of each day, and between the days at round times of the clock.
 * @param {TimeAxis} axis
 * @param {Candle[]} candles At least one.
 * @param {Clock} clock
 * @param {number} width In pixels.
 */
export function timeTicks(axis, candles, clock, width) {
  const pixelsPerMinute = width / (axis.range[1] - axis.range[0]);
  /** @type {{ x: number, text: string }[]} */
  const ticks = [];
  /**
   * @param {number} minute
   * @param {string} text
   */
  const addIfThereIsRoom = (minute, text) => {
    const x = axis.xOfMinute(minute);
    const isFree = ticks.every((tick) => Math.abs(tick.x - x) * pixelsPerMinute >= LEAST_PIXELS_BETWEEN_TICKS);
    if (isFree) ticks.push({ x, text });
  };

  const days = candles.map((candle) => clock.formatDay(candle.first));
  const dayStarts = candles.filter((_, index) => days[index] !== days[index - 1]);
  if (dayStarts.length > 1) {
    // The first day's label is placed last, because only a few minutes of the first day may be in view.
    for (const { first } of [...dayStarts.slice(1), ...dayStarts.slice(0, 1)]) {
      addIfThereIsRoom(first, clock.formatDay(first));
    }
  }

  const step = TICK_STEPS.find((minutes) => minutes * pixelsPerMinute >= PIXELS_PER_TICK);
  if (!step) return ticks;
  // Every zone is a whole number of quarter hours from UTC.
  const stride = Math.min(step, step % 15 ? 5 : 15);
  const start = Math.min(...candles.map((candle) => candle.first));
  const end = Math.max(...candles.map((candle) => candle.last));
  for (let minute = Math.ceil(start / stride) * stride; minute <= end; minute += stride) {
    if (axis.folds.some(([from, to]) => from <= minute && minute < to)) continue;
    const text = clock.format(minute);
    const [hours = 0, minutes = 0] = text.split(":").map(Number);
    if ((hours * 60 + minutes) % step === 0) addIfThereIsRoom(minute, text);
  }
  return ticks;
}
