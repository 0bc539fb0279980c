// Loads what the view asks for into the state, and loads it again when it may have changed.

/** @import { View } from "./address.js" */
/** @import { Loaded, State } from "./state.js" */

import { EventStream } from "./api/events.js";
import { api, apiUrl, outcomeOf } from "./api/requests.js";
import { fetchChartData } from "./chart/data.js";
import { loadPlotly } from "./chart/plot.js";
import { correctView } from "./navigation.js";
import { agreeIn, currentChart, currentEntry, onStateChange, setState, state } from "./state.js";

const PAGE_SIZE = 50;
const POLL_INTERVAL = 3000;
/** The chart is loaded again after this many milliseconds, even if nothing has told of a change. */
const RELOAD_INTERVAL = 30_000;
/** A daemon that takes longer to describe its feeds counts as disconnected. */
const FEEDS_TIMEOUT = 8000;
/** @type {(keyof View)[]} */
const LIST_KEYS = ["search", "sort", "order", "beyond", "page"];
/** @type {(keyof View)[]} */
const CHART_KEYS = ["symbol", "date", "days", "anchor"];
/** @type {(keyof View)[]} */
const FOCUS_KEYS = ["span", "zoom"];

/** @type {EventStream | null} */
let events = null;
let chartLoadedAt = -Infinity;

/**
 * Returns a function that asks for a run of `job`. Two runs never overlap.
 * @param {() => Promise<void>} job
 * @param {number} pause The milliseconds between two runs.
 */
function coalesced(job, pause) {
  let isRunning = false;
  let isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted) {
        isWanted = false;
        await job();
        await new Promise((resolve) => setTimeout(resolve, pause));
      }
    } finally {
      isRunning = false;
    }
  };
}

/**
 * Waits for a value for `view`. After a failure, the earlier value stays.
 * @template T
 * @param {View} view
 * @param {Promise<T | null>} job
 * @param {Loaded<T> | null} earlier
 * @returns {Promise<Loaded<T>>}
 */
async function loaded(view, job, earlier) {
  const { value, error } = await outcomeOf(job);
  return error !== null && earlier ? { ...earlier, error } : { view, value, error };
}

/**
 * Returns the page of symbols that the view lists.
 * @param {View} view
 */
export function fetchList({ search, sort, order, beyond, page }) {
  return api("symbols", {
    stored: true,
    search,
    sort: sort ?? (search ? "match" : "symbol"),
    order,
    min_abs_distance: beyond ? 2 : null,
    offset: (page - 1) * PAGE_SIZE,
    limit: PAGE_SIZE,
  });
}

const loadFeeds = coalesced(async () => {
  const { value } = await outcomeOf(api("feeds", {}, { timeout: FEEDS_TIMEOUT }));
  setState(value ? { feeds: value.feeds, lostAt: null } : { lostAt: state.lostAt ?? new Date() });
}, 500);

const loadList = coalesced(async () => {
  const { view } = state;
  const list = await loaded(view, fetchList(view), state.list);
  setState({ list });
  if (!list.value || !agreeIn(list.view, state.view, LIST_KEYS)) return;
  const { symbols, total } = list.value;
  if (!symbols.length && total > 0) correctView({ page: Math.ceil(total / PAGE_SIZE) });
  const withValues = symbols.filter((entry) => entry.time !== null);
  const first = withValues.find((entry) => !entry.stale) ?? withValues[0];
  if (first && !state.view.symbol) correctView({ symbol: first.symbol });
}, 200);

const loadEntry = coalesced(async () => {
  const { view } = state;
  if (!view.symbol) return;
  const job = api("symbols", { stored: true, symbol: view.symbol }).then((page) => page.symbols[0] ?? null);
  setState({ entry: await loaded(view, job, currentEntry(state)) });
}, 200);

function makeChartLoader() {
  const controller = new AbortController();
  const { signal } = controller;
  const load = coalesced(async () => {
    const { view } = state;
    if (!view.symbol || signal.aborted) return;
    const job = Promise.all([fetchChartData(view, signal), loadPlotly()]).then(([data]) => data);
    const chart = await loaded(view, job, currentChart(state));
    if (signal.aborted) return;
    chartLoadedAt = chart.error === null ? performance.now() : -Infinity;
    setState({ chart });
  }, 300);
  return { load, controller };
}

let chartLoader = makeChartLoader();

function loadChart() {
  chartLoader.load();
}

/** Gives up the load that is running, so that another chart does not wait for it. */
function restartChartLoader() {
  chartLoader.controller.abort();
  chartLoader = makeChartLoader();
  loadChart();
}

function loadOverview() {
  loadFeeds();
  loadList();
  loadEntry();
}

function loadAll() {
  loadOverview();
  loadChart();
}

/** A hidden tab gives its stream up, because browsers allow only six to one host. */
function listen() {
  events?.close();
  events = null;
  setState({ hasEvents: false });
  if (document.hidden) return;
  const { symbol } = state.view;
  events = new EventStream(apiUrl("events", symbol ? { symbol } : { rows: false }), {
    commit: loadOverview,
    row: loadChart,
    lagged: loadChart,
    open() {
      setState({ hasEvents: true });
      loadAll();
    },
    error() {
      setState({ hasEvents: false });
      loadFeeds();
    },
  });
}

function poll() {
  if (document.hidden) return;
  loadOverview();
  if (events?.hasEnded) listen();
  if (!state.hasEvents || performance.now() - chartLoadedAt > RELOAD_INTERVAL) loadChart();
}

/**
 * Returns a text that changes when the selected symbol's chart has changed. No event tells of the rows that
 * another daemon or a command writes.
 * @param {State} state
 */
function entryVersion(state) {
  const entry = currentEntry(state)?.value;
  return entry && JSON.stringify([entry.time, entry.vwap, entry.complete, entry.stale, entry.problem?.cause]);
}

/**
 * @param {State} now
 * @param {State} before
 */
function followState(now, before) {
  if (now.view.symbol !== before.view.symbol) {
    listen();
    loadEntry();
  }
  if (!now.view.symbol && before.view.symbol) loadList();
  if (!agreeIn(now.view, before.view, LIST_KEYS)) loadList();
  if (!agreeIn(now.view, before.view, CHART_KEYS)) restartChartLoader();
  else if (!agreeIn(now.view, before.view, FOCUS_KEYS) || isChartBehind(now, before)) loadChart();
}

/**
 * @param {State} now
 * @param {State} before
 */
function isChartBehind(now, before) {
  const earlier = entryVersion(before);
  return Boolean(earlier) && earlier !== entryVersion(now);
}

export function startLoading() {
  onStateChange(followState);
  document.addEventListener("visibilitychange", () => {
    listen();
    if (!document.hidden) loadOverview();
  });
  setInterval(poll, POLL_INTERVAL);
  listen();
  loadAll();
}
