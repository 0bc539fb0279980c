// Keeps the chart's picture in step with the state. The picture is costly, so it is painted again only when
// something that it depends on has changed.

/** @import { Candle } from "../chart/candles.js" */
/** @import { Frame } from "../chart/frame.js" */
/** @import { Scene } from "../chart/scene.js" */
/** @import { State } from "../state.js" */

import { candleAt } from "../chart/candles.js";
import { frameOf } from "../chart/frame.js";
import { plot } from "../chart/plot.js";
import { sceneOf } from "../chart/scene.js";
import { byId } from "../dom.js";
import { currentChart, currentEntry, setState } from "../state.js";

/** A symbol whose newest bar is more seconds old than this counts as not trading. */
const LONGEST_TRADING_PAUSE = 1800;

const chart = byId("chart");
const narrowScreen = matchMedia("(max-width: 520px)");
const darkTheme = matchMedia("(prefers-color-scheme: dark)");

/**
 * Returns a function that runs its job only if an input differs from the last call's, and otherwise repeats
 * the last result.
 * @template T
 * @returns {(inputs: unknown[], job: () => T) => T}
 */
function cacheOfLast() {
  /** @type {{ inputs: unknown[], result: T } | null} */
  let last = null;
  return (inputs, job) => {
    if (!last || inputs.some((input, index) => input !== last?.inputs[index])) last = { inputs, result: job() };
    return last.result;
  };
}

/** @type {ReturnType<typeof cacheOfLast<Scene | null>>} */
const rememberedScene = cacheOfLast();
/** @type {ReturnType<typeof cacheOfLast<Frame>>} */
const rememberedFrame = cacheOfLast();
/** @type {ReturnType<typeof cacheOfLast<void>>} */
const rememberedPlot = cacheOfLast();

/**
 * Returns the scene of a state, or null if the state has no bar to show.
 * @param {State} state
 */
export function currentScene(state) {
  const loaded = currentChart(state);
  const data = loaded?.value;
  if (!loaded || !data) return null;
  const { view } = state;
  const isNarrow = narrowScreen.matches;
  const isTrading = (currentEntry(state)?.value?.age_seconds ?? 0) <= LONGEST_TRADING_PAUSE;
  const choices = JSON.stringify([view.anchor, view.span, view.zoom, view.prices, view.hide, view.bands]);
  return rememberedScene([data, choices, isNarrow, isTrading], () =>
    sceneOf(view, data, loaded.view, { isNarrow, isTrading }),
  );
}

/** @param {Scene} scene */
export function currentFrame(scene) {
  const { clientWidth: width, clientHeight: height } = chart;
  return rememberedFrame([scene, width, height], () => frameOf(scene, width, height));
}

/**
 * Returns the minute that a tap or a key has selected. A minute that has left the chart no longer counts.
 * @param {Scene} scene
 * @param {State} state
 */
export function cursorOf({ candles }, { cursor }) {
  const isInView =
    cursor !== null && candles.some((candle) => candle.first <= cursor) && cursor <= candleAt(candles, cursor).last;
  return isInView ? cursor : null;
}

/**
 * Returns the candle that a tap or a key has selected, or else the newest.
 * @param {Scene} scene
 * @param {State} state
 */
export const selectedCandle = (scene, state) => candleAt(scene.candles, cursorOf(scene, state) ?? Infinity);

/**
 * Returns the candle whose numbers are shown.
 * @param {Scene} scene
 * @param {State} state
 * @returns {Candle}
 */
export function readCandle(scene, state) {
  return state.hovered === null ? selectedCandle(scene, state) : candleAt(scene.candles, state.hovered);
}

/** @param {Scene} scene */
export function drawPicture(scene) {
  const frame = currentFrame(scene);
  rememberedPlot([frame, darkTheme.matches], () => plot(chart, scene, frame));
  byId("price-axis").style.width = `${frame.width - frame.right}px`;
}

export function startPicture() {
  const drawAgain = () => setState({});
  darkTheme.addEventListener("change", drawAgain);
  new ResizeObserver(() => requestAnimationFrame(drawAgain)).observe(chart);
}
