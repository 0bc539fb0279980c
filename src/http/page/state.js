// Holds the page's one state. Everything on the screen is drawn from the state. The user's choices are
// in the view, which the address holds. Only the bar that is being read is not part of the view.

/** @import { View } from "./address.js" */
/** @import { Feed, SymbolEntry, SymbolPage } from "./api/replies.js" */
/** @import { ChartData } from "./chart/data.js" */

import { readView } from "./address.js";

/**
 * The last value that was loaded, with the view for which it was loaded. After a failure, `error` says
 * why, and the value is that of the last success.
 * @template T
 * @typedef {{ view: View, value: T | null, error: string | null }} Loaded
 */

/**
 * @typedef {object} State
 * @property {View} view What the address asks for. Only `navigation.js` changes the view.
 * @property {Feed[] | null} feeds
 * @property {Date | null} lostAt Since when the daemon has not answered.
 * @property {boolean} hasEvents Whether the event stream is open.
 * @property {Loaded<SymbolPage> | null} list The table's symbols.
 * @property {Loaded<SymbolEntry> | null} entry The newest values of the selected symbol.
 * @property {Loaded<ChartData> | null} chart
 * @property {number | null} cursor The minute of the bar that a tap or a key has selected.
 * @property {number | null} hovered The minute of the bar under the mouse.
 * @property {boolean} isTypingDate
 * @property {boolean} isDownloading
 * @property {string | null} downloadError
 */

/** @type {Readonly<State>} */
export let state = {
  view: readView(location.hash),
  feeds: null,
  lostAt: null,
  hasEvents: false,
  list: null,
  entry: null,
  chart: null,
  cursor: null,
  hovered: null,
  isTypingDate: false,
  isDownloading: false,
  downloadError: null,
};

/** @type {((state: State, before: State) => void)[]} */
const listeners = [];
/** The state that the listeners were last told of. */
let announced = state;

/**
 * Changes the state at once. The listeners hear of all changes of one task together.
 * @param {Partial<State>} change
 */
export function setState(change) {
  if (state === announced) queueMicrotask(announce);
  state = { ...state, ...change };
}

function announce() {
  const before = announced;
  announced = state;
  for (const listener of listeners) listener(state, before);
}

/** @param {(state: State, before: State) => void} listener */
export function onStateChange(listener) {
  listeners.push(listener);
}

/**
 * Returns whether two views agree in these keys.
 * @param {View} a
 * @param {View} b
 * @param {(keyof View)[]} keys
 */
export function agreeIn(a, b, keys) {
  return keys.every((key) => JSON.stringify(a[key]) === JSON.stringify(b[key]));
}

/**
 * Returns what has been loaded for the selected symbol.
 * @param {State} state
 */
export function currentEntry({ entry, view }) {
  return entry?.view.symbol === view.symbol ? entry : null;
}

/**
 * Returns what has been loaded for the selected sessions. Its anchor and span may lag behind the view.
 * @param {State} state
 */
export function currentChart({ chart, view }) {
  return chart && agreeIn(chart.view, view, ["symbol", "date", "days"]) ? chart : null;
}

/**
 * Returns whether the view's date, span or zoom holds the chart on a session that a newer session has followed.
 * @param {State} state
 */
export function isOnPastSession(state) {
  const { date, span, zoom } = state.view;
  const shown = currentChart(state)?.value?.last.date;
  const newest = currentEntry(state)?.value?.date;
  return Boolean(shown && newest && shown < newest) && (date !== null || span !== null || Array.isArray(zoom));
}
