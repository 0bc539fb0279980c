// Shows one bar: its numbers above the chart, a line at its place, and a tooltip that explains its marks.

/** @import { Candle } from "../chart/candles.js" */
/** @import { Scene } from "../chart/scene.js" */
/** @import { State } from "../state.js" */

import { byId, update } from "../dom.js";
import { formatPrice, formatVolume } from "../numbers.js";
import { currentFrame, cursorOf, readCandle, selectedCandle } from "./picture.js";

const MOST_TOOLTIP_LINES = 6;

/**
 * Returns a candle's time, with its day if the chart has several sessions.
 * @param {Scene} scene
 * @param {Candle} candle
 */
export function timeOf({ clock, data }, { first }) {
  return data.sessions.length > 1 ? clock.formatWithDay(first) : clock.format(first);
}

/**
 * @param {State} state
 * @param {Scene} scene
 */
export function drawReadout(state, scene) {
  const candle = readCandle(scene, state);
  /** @param {number} number */
  const price = (number) => formatPrice(number, scene.decimals.ofPrices);
  const lastBar = candle.last > candle.first ? `–${scene.clock.format(candle.last)}` : "";
  update(byId("bar-time"), timeOf(scene, candle) + lastBar);
  update(byId("bar-open"), price(candle.open));
  update(byId("bar-high"), price(candle.high));
  update(byId("bar-low"), price(candle.low));
  update(byId("bar-close"), price(candle.close), candle.values.vwap?.position ?? "");
  update(byId("bar-volume"), formatVolume(candle.volume));
}

/**
 * @param {Scene} scene
 * @param {Candle} candle
 */
function explainMarks({ marks, clock }, candle) {
  const own = marks.filter((mark) => mark.candle === candle);
  const lines = own.slice(0, MOST_TOOLTIP_LINES).map(({ minute, text }) => `${clock.format(minute)} ${text}`);
  if (own.length > lines.length) lines.push(`and ${own.length - lines.length} more`);
  return lines;
}

/**
 * @param {State} state
 * @param {Scene} scene
 */
export function drawCursor(state, scene) {
  const candle = readCandle(scene, state);
  const frame = currentFrame(scene);
  const x = frame.pixelOfX(scene.timeAxis.xOfCandle(candle));
  const isPointed = state.hovered !== null || cursorOf(scene, state) !== null;
  byId("cursor").hidden = !isPointed;
  byId("cursor").style.left = `${x}px`;

  const tooltip = byId("tooltip");
  const lines = isPointed ? explainMarks(scene, candle) : [];
  update(tooltip, lines.join("\n"));
  tooltip.hidden = !lines.length;
  const isOnRight = x < frame.width / 2;
  tooltip.style.left = isOnRight ? `${x + 10}px` : "";
  tooltip.style.right = isOnRight ? "" : `${frame.width - x + 10}px`;

  update(byId("spoken"), cursorOf(scene, state) === null ? "" : spokenText(scene, selectedCandle(scene, state)));
}

/**
 * Returns what a screen reader says of the selected candle.
 * @param {Scene} scene
 * @param {Candle} candle
 */
function spokenText(scene, candle) {
  const close = formatPrice(candle.close, scene.decimals.ofPrices);
  const vwap = formatPrice(candle.values.vwap?.vwap, scene.decimals.ofAverages);
  return [`${timeOf(scene, candle)}, close ${close}, VWAP ${vwap}`, ...explainMarks(scene, candle)].join(". ");
}
