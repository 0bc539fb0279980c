// What stands below the chart: the buttons for the bars and the price axis, and the *picks*, which are the
// anchor and the span that the user has picked.

/** @import { Range } from "../address.js" */
/** @import { Outcome } from "../api/requests.js" */
/** @import { Scene } from "../chart/scene.js" */
/** @import { State } from "../state.js" */

import { allPrices } from "../chart/price-axis.js";
import { byId, onClick, update } from "../dom.js";
import { changeView } from "../navigation.js";
import { counted, decimalsFor, formatPrice, formatVolume } from "../numbers.js";
import { setState, state } from "../state.js";
import { ZOOM_STEP, anchorAt, fitPrices, stepCursor, withScene, zoomPrices, zoomToSpan } from "./actions.js";
import { cursorOf, selectedCandle } from "./picture.js";
import { timeOf } from "./readout.js";

/**
 * @param {string} id
 * @param {(scene: Scene) => void} action
 */
const onClickWithScene = (id, action) => onClick(id, () => withScene(action));

export function startPicks() {
  onClickWithScene("earlier-bar", (scene) => stepCursor(scene, -1));
  onClickWithScene("later-bar", (scene) => stepCursor(scene, 1));
  onClick("newest-bar", () => setState({ cursor: null }));
  onClickWithScene("set-anchor", (scene) => anchorAt(selectedCandle(scene, state)));
  onClickWithScene("prices-in", (scene) => zoomPrices(scene, 1 / ZOOM_STEP));
  onClickWithScene("prices-out", (scene) => zoomPrices(scene, ZOOM_STEP));
  onClickWithScene("prices-all", (scene) => changeView({ prices: allPrices(scene.bars) }));
  onClick("prices-auto", fitPrices);
  onClickWithScene("zoom", zoomToSpan);
  onClick("clear-anchor", () => changeView({ anchor: null }));
  onClick("clear-span", () => changeView({ span: null }));
}

/**
 * @param {State} state
 * @param {Scene | null} scene
 */
export function drawPicks(state, scene) {
  byId("picks").hidden = !scene;
  if (!scene) return;
  const { anchor, span, prices } = state.view;
  update(byId("set-anchor"), `Anchor at ${timeOf(scene, selectedCandle(scene, state))}`);
  byId("newest-bar").hidden = cursorOf(scene, state) === null;
  byId("prices-auto").ariaPressed = String(prices === null);

  const [low, high] = scene.prices;
  const clipped = scene.bars.filter((bar) => bar.low < low || bar.high > high).length;
  byId("clipped").hidden = clipped === 0;
  update(byId("clipped-text"), `${counted(clipped, "bar")} beyond the axis`, "warn");

  byId("hint").hidden = anchor !== null || span !== null;
  byId("anchor").hidden = anchor === null;
  byId("span").hidden = span === null;
  if (anchor !== null) showPick("anchor-text", [`Anchored at ${describeInstant(scene, anchor)}`], scene.anchored);
  if (span) showPick("span-text", describeSpan(scene, span), scene.span);
}

/**
 * @param {string} id
 * @param {string[]} facts
 * @param {Outcome<{ complete: boolean }> | null} outcome
 */
function showPick(id, facts, outcome) {
  const fault = outcome?.error ?? (outcome?.value?.complete === false ? "incomplete" : null);
  const remark = outcome ? fault : "loading…";
  update(byId(id), [...facts, ...(remark ? [remark] : [])].join(" · "), fault ? "warn" : "");
}

/**
 * @param {Scene} scene
 * @param {Range} span
 */
function describeSpan(scene, [start, end]) {
  const { clock } = scene;
  const isOneDay = clock.formatDay(start) === clock.formatDay(end) && end - start < 2880;
  const times = `${describeInstant(scene, start)} – ${isOneDay ? clock.format(end) : describeInstant(scene, end)}`;
  const value = scene.span?.value;
  if (!value) return [times];
  const { vwap, sigma, volume, bars } = value;
  const decimals = Math.max(scene.decimals.ofAverages, decimalsFor(scene.data.last.tick_size, vwap, sigma).ofAverages);
  const prices = [`VWAP ${formatPrice(vwap, decimals)}`, `σ ${formatPrice(sigma, decimals)}`];
  return [times, ...prices, `Vol ${formatVolume(volume)}`, counted(bars, "bar")];
}

/**
 * Returns a minute's day and time, with the year if that is not the year of the chart.
 * @param {Scene} scene
 * @param {number} minute
 */
function describeInstant({ clock, data }, minute) {
  const year = clock.formatYear(minute);
  if (data.last.date.startsWith(year)) return clock.formatWithDay(minute);
  return `${clock.formatDay(minute)} ${year} ${clock.format(minute)}`;
}
