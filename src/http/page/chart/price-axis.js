// Chooses the range of the price axis, zooms the range, and labels the axis.

/** @import { Range } from "../address.js" */
/** @import { Candle } from "./candles.js" */
/** @import { Line } from "./lines.js" */

import { isPriceRange } from "../address.js";
import { decimalsOfDigits, formatPrice } from "../numbers.js";
import { bandsOf } from "./lines.js";

/** Of fewer bars than this, none counts as stray. */
const LEAST_BARS_TO_JUDGE = 10;
/** A run of stray closes is at most this many bars long. */
const LONGEST_STRAY = 3;
/** A bar with more than this share of all volume is heavy. */
const HEAVY_SHARE = 0.02;
/** A price is stray if it lies further outside the closes than this share of their range… */
const STRAY_SHARE = 0.5;
/** …and than this many times the usual height of a bar. */
const STRAY_BARS = 8;
/** Bands and other lines may widen the axis by this share of the candles' range on each side. */
const LINE_SHARE = 0.4;
const MARGIN_SHARE = 0.04;
const PIXELS_PER_TICK = 32;

/**
 * @param {number[]} numbers At least one.
 * @returns {Range}
 */
function extent(numbers) {
  return [numbers.reduce((a, b) => Math.min(a, b)), numbers.reduce((a, b) => Math.max(a, b))];
}

/** @param {number[]} numbers */
const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1] ?? 0;

/**
 * Returns the prices of the bars without the stray prints. A close counts if the market stays there for some
 * bars. The newest closes may be the start of a real move, so they count too while more bars may follow, or if
 * their volume is heavy.
 * @param {Candle[]} bars
 * @param {boolean} isGrowing
 */
function pricesWithoutStrays(bars, isGrowing) {
  const all = bars.flatMap(({ open, high, low, close }) => [open, high, low, close]);
  if (bars.length < LEAST_BARS_TO_JUDGE) return all;
  const closes = bars.map((bar) => bar.close);
  const window = 2 * LONGEST_STRAY + 1;
  const confirmed = closes.slice(window - 1).map((_, index) => median(closes.slice(index, index + window)));
  const volume = bars.reduce((sum, bar) => sum + bar.volume, 0);
  const newest = bars.slice(-LONGEST_STRAY).filter((bar) => isGrowing || bar.volume > HEAVY_SHARE * volume);
  const [low, high] = extent([...confirmed, ...newest.map((bar) => bar.close)]);
  const usualHeight = median(bars.map((bar) => bar.high - bar.low));
  // A market that hardly moves has a reach of 0, which would make each single tick stray.
  const reach = Math.max(STRAY_SHARE * (high - low), STRAY_BARS * usualHeight) || high * 0.02;
  return all.filter((price) => low - reach <= price && price <= high + reach);
}

/**
 * @param {Range} range
 * @returns {Range}
 */
function withMargin([low, high]) {
  const margin = isPriceRange([low, high]) ? MARGIN_SHARE * (high - low) : high * 1e-3;
  return [low - margin, high + margin];
}

/**
 * Fits the bars without their stray prints, the session's and the anchored VWAP, and as much of the other
 * lines and the bands as does not flatten the bars.
 * @param {Candle[]} bars At least one.
 * @param {Candle[]} candles The bars as they are drawn.
 * @param {Line[]} lines
 * @param {boolean} isGrowing Whether more bars may follow.
 */
export function fittedPrices(bars, candles, lines, isGrowing) {
  const needed = pricesWithoutStrays(bars, isGrowing);
  const wanted = [];
  for (const { name, isShown, hasBands } of lines) {
    for (const { values } of isShown ? candles : []) {
      const value = values[name];
      if (value?.vwap == null) continue;
      wanted.push(value.vwap);
      if (hasBands) wanted.push(...bandsOf(value).flatMap(({ lower, upper }) => [lower, upper]));
    }
  }
  // A session's first VWAPs follow a stray print closely, so only the newest must be in view.
  for (const { name } of lines.filter((line) => line.isShown && ["vwap", "anchored"].includes(line.name))) {
    const newest = candles.at(-1)?.values[name]?.vwap;
    if (newest != null) needed.push(newest);
  }
  const [low, high] = extent(needed);
  const [lowest, highest] = extent([low, high, ...wanted]);
  const reach = LINE_SHARE * (high - low);
  return withMargin([Math.max(lowest, low - reach), Math.min(highest, high + reach)]);
}

/**
 * Returns the range that shows every price of the bars.
 * @param {Candle[]} bars At least one.
 */
export function allPrices(bars) {
  return rounded(withMargin(extent(bars.flatMap(({ low, high }) => [low, high]))));
}

/**
 * Stretches a range by `factor` around a price that stays in its place.
 * @param {Range} range
 * @param {number} factor
 * @param {number} price
 */
export function zoomedPrices([low, high], factor, price) {
  const zoomed = rounded([price + (low - price) * factor, price + (high - price) * factor]);
  return isPriceRange(zoomed) ? zoomed : rounded([low, high]);
}

/**
 * Moves a range up by a share of its height.
 * @param {Range} range
 * @param {number} share
 */
export function shiftedPrices([low, high], share) {
  const shift = share * (high - low);
  return rounded([low + shift, high + shift]);
}

/**
 * Drops the digits that make no visible difference, so that the address stays short.
 * @param {Range} range
 * @returns {Range}
 */
function rounded([low, high]) {
  const decimals = decimalsOfDigits(high - low, 4);
  return [Number(low.toFixed(decimals)), Number(high.toFixed(decimals))];
}

/**
 * Returns labels at round prices, with as many digits as tell the labels apart.
 * @param {Range} range
 * @param {number} height In pixels.
 */
export function priceTicks([low, high], height) {
  const least = (high - low) / Math.max(height / PIXELS_PER_TICK, 6);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((multiple) => multiple * power >= least) ?? 10);
  const decimals = decimalsOfDigits(step, 1);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => {
    const price = (first + index) * step;
    return { price, text: formatPrice(price, decimals) };
  });
}
