// Draws the selected symbol: the chart, and the texts and controls around the chart.

/** @import { Scene } from "../chart/scene.js" */
/** @import { State } from "../state.js" */

import { byId, update } from "../dom.js";
import { counted } from "../numbers.js";
import { agreeIn, currentChart } from "../state.js";
import { drawControls, startControls } from "./controls.js";
import { drawDateBox, startDateBox } from "./date-box.js";
import { drawHeading } from "./heading.js";
import { startKeys } from "./keys.js";
import { drawLegend } from "./legend.js";
import { drawPicks, startPicks } from "./picks.js";
import { currentScene, drawPicture, startPicture } from "./picture.js";
import { startPointer } from "./pointer.js";
import { drawCursor, drawReadout } from "./readout.js";

export function startDetail() {
  startControls();
  startDateBox();
  startKeys();
  startPicks();
  startPicture();
  startPointer();
}

/** @param {State} state */
export function drawDetail(state) {
  const focused = document.activeElement;
  const hadFocus = byId("detail").contains(focused);
  drawParts(state);
  // Some buttons hide themselves when they are pressed, which would leave the keyboard without a place.
  if (hadFocus && !focused?.getClientRects().length) byId("chart").focus({ preventScroll: true });
}

/** @param {State} state */
function drawParts(state) {
  const scene = currentScene(state);
  drawHeading(state);
  drawDateBox(state);
  drawControls(state, scene);
  drawPicks(state, scene);
  for (const id of ["readout", "legend", "caption"]) byId(id).hidden = !scene;
  byId("chart-empty").hidden = scene !== null;
  if (!scene) {
    update(byId("chart-empty"), whyEmpty(state), "empty");
    return;
  }
  drawReadout(state, scene);
  drawLegend(state, scene);
  update(byId("caption"), captionOf(scene));
  // The picture takes the room that the texts have left.
  drawPicture(scene);
  drawCursor(state, scene);
}

/** @param {State} state */
function whyEmpty(state) {
  if (!state.view.symbol) return "Select a symbol to see its chart.";
  const chart = currentChart(state);
  if (chart?.error) return `No chart: ${chart.error}`;
  if (!chart?.value || !agreeIn(chart.view, state.view, ["zoom", "span"])) return "Loading…";
  const { sessions, last } = chart.value;
  const hasBars = sessions.some((session) => session.points.length > 0);
  return hasBars
    ? "No bar lies in the zoomed time. Choose Session to see all."
    : `No bars are stored for ${last.date}.`;
}

/** @param {Scene} scene */
function captionOf({ view, data: { sessions, last }, clock, length, missing, timeAxis }) {
  const bars = sessions.reduce((sum, session) => sum + session.points.length, 0);
  const missingMinutes = missing.reduce((sum, [start, end]) => sum + end - start, 0);
  const parts = [counted(bars, "bar"), `times in ${clock.zone}`, `σ by the ${last.band_method} method`];
  if (sessions.length < view.days) parts.unshift(`${sessions.length} of ${view.days} sessions have bars`);
  else if (sessions.length > 1) parts.unshift(counted(sessions.length, "session"));
  if (length > 1) parts.push(`drawn as ${length}-minute candles`);
  if (timeAxis.folds.length) parts.push("hours without bars are left out");
  if (missingMinutes) parts.push(`${counted(missingMinutes, "minute")} missing, shaded where in view`);
  return parts.join(" · ");
}
