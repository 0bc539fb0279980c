// The buttons above the chart, which choose its length of time and download its records.

/** @import { Scene } from "../chart/scene.js" */
/** @import { State } from "../state.js" */

import { buttonById, byId, onClick } from "../dom.js";
import { changeView } from "../navigation.js";
import { currentChart, isOnPastSession, state } from "../state.js";
import { toMinute } from "../time.js";
import { withScene } from "./actions.js";
import { downloadRecords } from "./download.js";

const ranges = [...byId("ranges").querySelectorAll("button")];

/** @param {HTMLButtonElement} button */
const rangeOf = ({ dataset }) => ({ zoom: dataset.zoom ?? null, days: Number(dataset.days ?? 1) });

export function startControls() {
  for (const button of ranges) {
    button.addEventListener("click", () => {
      const range = rangeOf(button);
      const { span, zoom, date } = state.view;
      const last = currentChart(state)?.value?.last;
      // A span in an earlier session would pull the chart away from the last session.
      const dropsSpan = range.days === 1 && span && last && span[0] < toMinute(last.start);
      // A zoom to a span has put the date in the address. If no newer session has begun, drop the date.
      const dropsDate = Array.isArray(zoom) && !isOnPastSession(state);
      changeView({ ...range, prices: null, span: dropsSpan ? null : span, date: dropsDate ? null : date });
    });
  }
  onClick("download", () => withScene(downloadRecords));
}

/**
 * @param {State} state
 * @param {Scene | null} scene
 */
export function drawControls({ view, isDownloading }, scene) {
  byId("controls").hidden = !view.symbol;
  const shownZoom = scene?.zoom ?? view.zoom ?? "session";
  for (const button of ranges) {
    const { zoom, days } = rangeOf(button);
    button.ariaPressed = String((zoom ?? "session") === shownZoom && days === view.days);
  }
  buttonById("download").disabled = !scene;
  byId("download").ariaBusy = String(isDownloading);
}
