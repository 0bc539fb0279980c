// Changes the view, and keeps the browser's address and history in step. One act of the user makes one
// entry in the history.

/** @import { View } from "./address.js" */

import { readView, writeView } from "./address.js";
import { agreeIn, setState, state } from "./state.js";

/** Browsers ignore a page that changes its address very often, so a gesture's later steps wait this long. */
const WRITE_DELAY = 150;

/**
 * The *gesture* that made the newest entry: an act of many steps, such as typing or dragging.
 * @type {string | null}
 */
let openGesture = null;
/** @type {number | null} */
let delayedWrite = null;

/**
 * Changes some keys of the view. The steps of one gesture share an entry in the history.
 * @param {Partial<View>} change
 * @param {string | null} gesture
 */
export function changeView(change, gesture = null) {
  const hash = writeView({ ...state.view, ...change });
  if (hash === writeView(state.view)) return;
  if (gesture !== null && gesture === openGesture) {
    delayedWrite ??= setTimeout(writeAddress, WRITE_DELAY);
  } else {
    endGesture();
    history.pushState(null, "", hash);
    openGesture = gesture;
  }
  showView(readView(hash));
}

/**
 * Changes the view without an entry in the history, for a change that the user did not ask for.
 * @param {Partial<View>} change
 */
export function correctView(change) {
  showView({ ...state.view, ...change });
  writeAddress();
}

/** Makes the next change a new entry in the history. */
export function endGesture() {
  if (delayedWrite !== null) writeAddress();
  openGesture = null;
}

/**
 * Opens a symbol's newest session, with the same lines and the same length of time.
 * @param {string} symbol
 */
export function openSymbol(symbol) {
  changeView({ symbol, anchor: null, ...onSession(null) });
}

/**
 * Returns the change that shows the session of a date, or with null the newest session. The change drops
 * what belongs to the bars that were shown.
 * @param {string | null} date
 * @returns {Partial<View>}
 */
export function onSession(date) {
  const { zoom } = state.view;
  return { date, span: null, prices: null, zoom: Array.isArray(zoom) ? null : zoom };
}

/** Follows Back, Forward and an edited address. */
export function startNavigation() {
  addEventListener("popstate", () => {
    cancelDelayedWrite();
    openGesture = null;
    setState({ isTypingDate: false });
    showView(readView(location.hash));
  });
}

function writeAddress() {
  cancelDelayedWrite();
  history.replaceState(null, "", writeView(state.view));
}

function cancelDelayedWrite() {
  if (delayedWrite !== null) clearTimeout(delayedWrite);
  delayedWrite = null;
}

/** @param {View} view */
function showView(view) {
  if (!agreeIn(view, state.view, ["symbol", "date"])) setState({ cursor: null, hovered: null, downloadError: null });
  setState({ view });
}
