// What a user can do to the chart. The buttons, the pointer and the keys all call these functions.

/** @import { Candle } from "../chart/candles.js" */
/** @import { Scene } from "../chart/scene.js" */

import { shiftedPrices, zoomedPrices } from "../chart/price-axis.js";
import { changeView } from "../navigation.js";
import { setState, state } from "../state.js";
import { currentScene, selectedCandle } from "./picture.js";

export const ZOOM_STEP = 1.5;

/**
 * Runs an action if a chart is shown.
 * @param {(scene: Scene) => void} action
 */
export function withScene(action) {
  const scene = currentScene(state);
  if (scene) action(scene);
}

/** @param {Candle} candle */
export function select(candle) {
  setState({ cursor: candle.first, hovered: null });
}

/**
 * Selects the candle that lies `count` candles later, or else the first or last candle, and returns the candle.
 * @param {Scene} scene
 * @param {number} count
 */
export function stepCursor(scene, count) {
  const { candles } = scene;
  const selected = selectedCandle(scene, state);
  const index = Math.min(Math.max(candles.indexOf(selected) + count, 0), candles.length - 1);
  const candle = candles[index] ?? selected;
  select(candle);
  return candle;
}

/** @param {Candle} candle */
export function anchorAt(candle) {
  // An anchor whose line is hidden would seem to do nothing.
  changeView({ anchor: candle.first, hide: state.view.hide.filter((name) => name !== "anchored") });
}

/**
 * Makes the span run between two candles, in either order.
 * @param {Candle} a
 * @param {Candle} b
 * @param {string | null} gesture
 */
export function spanBetween(a, b, gesture = null) {
  changeView({ span: [Math.min(a.first, b.first), Math.max(a.last, b.last) + 1] }, gesture);
}

/**
 * Fills the chart with the span. The address gets the date, so that the same sessions stay after midnight.
 * @param {Scene} scene
 */
export function zoomToSpan({ data }) {
  const { span, days } = state.view;
  if (!span) return;
  changeView({ zoom: span, prices: null, date: data.last.date, days: Math.max(days, data.sessions.length) });
}

/**
 * Stretches the price axis around the selected close, or around its middle if that close is out of view.
 * @param {Scene} scene
 * @param {number} factor
 */
export function zoomPrices(scene, factor) {
  const [low, high] = scene.prices;
  const { close } = selectedCandle(scene, state);
  const price = low < close && close < high ? close : (low + high) / 2;
  changeView({ prices: zoomedPrices(scene.prices, factor, price) });
}

/**
 * @param {Scene} scene
 * @param {number} share Of the axis's height. A positive share moves the axis to higher prices.
 */
export function shiftPrices(scene, share) {
  changeView({ prices: shiftedPrices(scene.prices, share) }, "shift prices");
}

export function fitPrices() {
  changeView({ prices: null });
}
