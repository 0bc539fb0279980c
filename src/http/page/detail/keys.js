// The keys that work while the chart has the focus.

/** @import { Candle } from "../chart/candles.js" */
/** @import { Scene } from "../chart/scene.js" */

import { candleAt } from "../chart/candles.js";
import { byId } from "../dom.js";
import { endGesture } from "../navigation.js";
import { setState, state } from "../state.js";
import {
  ZOOM_STEP,
  anchorAt,
  fitPrices,
  shiftPrices,
  spanBetween,
  stepCursor,
  withScene,
  zoomPrices,
  zoomToSpan,
} from "./actions.js";
import { selectedCandle } from "./picture.js";

/** By how many candles each key moves the cursor. */
const STEPS = new Map([
  ["ArrowLeft", -1],
  ["ArrowRight", 1],
  ["PageUp", -30],
  ["PageDown", 30],
  ["Home", -Infinity],
  ["End", Infinity],
]);

/** @type {Map<string, (scene: Scene) => void>} */
const COMMANDS = new Map([
  ["Enter", (scene) => anchorAt(selectedCandle(scene, state))],
  ["Escape", () => setState({ cursor: null, hovered: null })],
  ["z", zoomToSpan],
  ["Z", zoomToSpan],
  ["+", (scene) => zoomPrices(scene, 1 / ZOOM_STEP)],
  ["=", (scene) => zoomPrices(scene, 1 / ZOOM_STEP)],
  ["-", (scene) => zoomPrices(scene, ZOOM_STEP)],
  ["0", fitPrices],
  ["ArrowUp", (scene) => shiftPrices(scene, 0.1)],
  ["ArrowDown", (scene) => shiftPrices(scene, -0.1)],
]);

/**
 * Returns the candle from which a span grows: the span's other end if `cursor` is at one end, and otherwise
 * `cursor` itself.
 * @param {Scene} scene
 * @param {Candle} cursor
 */
function fixedEnd({ candles }, cursor) {
  const { span } = state.view;
  if (span?.[0] === cursor.first) return candleAt(candles, span[1] - 1);
  return span?.[1] === cursor.last + 1 ? candleAt(candles, span[0]) : cursor;
}

/**
 * @param {Scene} scene
 * @param {KeyboardEvent} event
 */
function press(scene, event) {
  const step = STEPS.get(event.key);
  const command = COMMANDS.get(event.key);
  if (event.ctrlKey || event.altKey || event.metaKey || !(step || command)) return;
  event.preventDefault();
  if (!step) {
    command?.(scene);
    return;
  }
  const start = fixedEnd(scene, selectedCandle(scene, state));
  const end = stepCursor(scene, step);
  if (event.shiftKey) spanBetween(start, end, "span");
  else endGesture();
}

export function startKeys() {
  byId("chart").addEventListener("keydown", (event) => withScene((scene) => press(scene, event)));
}
