// Works out the *scene*: everything that a chart shows for a view. This file touches no element.

/** @import { Range, View } from "../address.js" */
/** @import { AnchoredSeries, SpanValue } from "../api/replies.js" */
/** @import { Outcome } from "../api/requests.js" */
/** @import { Clock } from "../time.js" */
/** @import { Candle } from "./candles.js" */
/** @import { ChartData } from "./data.js" */
/** @import { Line } from "./lines.js" */
/** @import { Mark, MarkKind } from "./marks.js" */
/** @import { TimeAxis } from "./time-axis.js" */

import { NAMED_ZOOMS } from "../address.js";
import { decimalsFor, formatPrice } from "../numbers.js";
import { agreeIn } from "../state.js";
import { clockIn, toMinute } from "../time.js";
import { barsOf, candleAt, candleLength, joinBars } from "./candles.js";
import { linesOf, sigmaOf } from "./lines.js";
import { marksOf } from "./marks.js";
import { fittedPrices } from "./price-axis.js";
import { timeAxisOf } from "./time-axis.js";

/** @typedef {Mark & { candle: Candle, x: number }} PlacedMark The candle is the mark's own, or else the next. */

/**
 * @typedef {object} Scene
 * @property {View} view
 * @property {ChartData} data
 * @property {string | Range} zoom The view's zoom, or the zoom that was chosen for the view.
 * @property {Candle[]} bars The bars in view, of which there is at least one.
 * @property {Candle[]} candles The same bars as they are drawn.
 * @property {number} length The length of a candle in minutes.
 * @property {Range[]} missing
 * @property {TimeAxis} timeAxis
 * @property {Range} prices
 * @property {Line[]} lines
 * @property {PlacedMark[]} marks Those that are drawn.
 * @property {Set<MarkKind>} markKinds Crossings, and the other kinds that the sessions have, drawn or not.
 * @property {Outcome<AnchoredSeries> | null} anchored Null until the view's anchor has been loaded.
 * @property {Outcome<SpanValue> | null} span Null until the view's span has been loaded.
 * @property {Clock} clock
 * @property {{ ofPrices: number, ofAverages: number }} decimals
 */

/**
 * @typedef {object} Circumstances
 * @property {boolean} isNarrow Whether the screen is a phone's.
 * @property {boolean} isTrading Whether the symbol has had a bar lately.
 */

const MOST_CANDLES = 1500;
const MOST_CANDLES_IF_NARROW = 400;

/**
 * Shows the newest hours of a session that is trading, and otherwise all bars. An anchor in the session and
 * a span are always in view.
 * @param {View} view
 * @param {ChartData} data
 * @param {number} end The minute after the newest bar.
 * @param {Circumstances} circumstances
 */
function chooseZoom({ date, anchor, span }, { sessions, last }, end, { isNarrow, isTrading }) {
  if (sessions.length > 1 || date !== null || last.closed || !isTrading) return "session";
  const zoom = isNarrow ? "1h" : "4h";
  const start = end - (NAMED_ZOOMS.get(zoom) ?? Infinity);
  const hidesAnchor = anchor !== null && anchor < start && anchor >= toMinute(last.start);
  return hidesAnchor || (span && span[0] < start) ? "session" : zoom;
}

/**
 * Returns null if no bar is in view.
 * @param {View} view
 * @param {ChartData} data
 * @param {View} loadedView The view for which `data` was loaded.
 * @param {Circumstances} circumstances
 * @returns {Scene | null}
 */
export function sceneOf(view, data, loadedView, circumstances) {
  const anchored = agreeIn(view, loadedView, ["anchor"]) ? data.anchored : null;
  const span = agreeIn(view, loadedView, ["span"]) ? data.span : null;
  const allBars = barsOf(data.sessions, anchored?.value?.points ?? []);
  const end = (allBars.at(-1)?.last ?? 0) + 1;
  const zoom = view.zoom ?? chooseZoom(view, data, end, circumstances);
  const [from, to] = Array.isArray(zoom) ? zoom : [end - (NAMED_ZOOMS.get(zoom) ?? Infinity), end];
  const bars = allBars.filter((bar) => from <= bar.first && bar.first < to);
  const newest = bars.at(-1);
  if (!newest) return null;

  const length = candleLength(bars, circumstances.isNarrow ? MOST_CANDLES_IF_NARROW : MOST_CANDLES);
  const candles = joinBars(bars, length);
  const gaps = [...data.sessions, ...data.emptySessions].flatMap((session) => session.missing);
  const missing = gaps.map((gap) => /** @type {Range} */ ([toMinute(gap.start), toMinute(gap.end)]));
  const timeAxis = timeAxisOf(candles, length, missing);
  const lines = linesOf(allBars, view);

  const clock = clockIn(data.last.timezone);
  const decimals = decimalsFor(data.last.tick_size, newest.close, sigmaOf(newest.values.vwap));
  const marks = marksOf(data, {
    clock,
    price: (price) => formatPrice(price, decimals.ofPrices),
    average: (price) => formatPrice(price, decimals.ofAverages),
  });
  // A bar that was dropped may lie just outside the bars that are left.
  const until = Array.isArray(zoom) ? to : Infinity;
  const drawn = marks.filter(({ kind, minute }) => !view.hide.includes(kind) && from <= minute && minute < until);
  return {
    view,
    data,
    zoom,
    bars,
    candles,
    length,
    missing,
    timeAxis,
    prices: view.prices ?? fittedPrices(bars, candles, lines, !data.last.closed),
    lines,
    marks: drawn.map((mark) => placed(mark, candles, length, timeAxis)),
    markKinds: new Set(marks.map((mark) => mark.kind)).add("crossings"),
    anchored,
    span,
    clock,
    decimals,
  };
}

/**
 * @param {Mark} mark
 * @param {Candle[]} candles
 * @param {number} length
 * @param {TimeAxis} axis
 * @returns {PlacedMark}
 */
function placed(mark, candles, length, axis) {
  const candle = candleAt(candles, mark.minute);
  const own = Math.min(Math.max(axis.xOfMinute(mark.minute), axis.range[0]), axis.range[1]);
  return { ...mark, candle, x: length > 1 ? axis.xOfCandle(candle) : own };
}
