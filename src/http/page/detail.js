// The selected symbol: its heading, controls and readout, around the chart.

import { drawChart } from "./chart.js";
import {
  NONE, api, byId, clockIn, coalesced, decimalsFor, element, formatCount, formatPrice,
  formatVolume, update,
} from "./common.js";

/** Rows that another daemon writes send no event here, so the chart is never older than this. */
const STALE_AFTER = 30_000;
const ranges = [...byId("ranges").children];
const toMinute = (time) => Date.parse(time) / 60_000;

const request = { symbol: null, date: null };
let series = null;
let loadedAt = -Infinity;
/** The newest so many minutes are shown, unless the user has dragged a zoom. */
let minutes = matchMedia("(max-width: 520px)").matches ? 60 : 240;
let zoom = null;
let hovered = null;

export function showSymbol(symbol) {
  byId("name").textContent = symbol ?? "No symbol";
  byId("controls").hidden = !symbol;
  ask({ symbol, date: null });
}

export function refreshDetail({ onlyIfStale = false } = {}) {
  if (!onlyIfStale || performance.now() - loadedAt > STALE_AFTER) load();
}

function ask(change) {
  Object.assign(request, change);
  [series, zoom, hovered] = [null, null, null];
  byId("latest").hidden = !request.date;
  byId("state").hidden = true;
  showEmpty(request.symbol ? "Loading…" : "Select a symbol to see its chart.");
  load();
}

function showEmpty(message) {
  byId("chart-empty").textContent = message;
  byId("chart-empty").hidden = false;
  byId("readout").replaceChildren();
  byId("legend").replaceChildren();
  byId("caption").textContent = "";
}

const load = coalesced(async () => {
  const asked = { ...request };
  if (!asked.symbol) return;
  const isCurrent = () => asked.symbol === request.symbol && asked.date === request.date;
  try {
    const reply = await api("series", asked);
    if (!isCurrent()) return;
    series = prepare(reply);
    loadedAt = performance.now();
    await show();
  } catch (error) {
    loadedAt = -Infinity;
    if (!isCurrent()) return;
    if (!series || !byId("chart-empty").hidden) return showEmpty(`No chart: ${error.message}`);
    update(byId("state"), "not updating", "badge bad");
    byId("caption").textContent = `The last update failed: ${error.message}`;
  }
}, 300);

function prepare(reply) {
  const points = reply.points.map((point) => ({ ...point, minute: toMinute(point.time) }));
  return {
    ...reply,
    points,
    gaps: reply.missing.map((gap) => [toMinute(gap.start), toMinute(gap.end)]),
    indicators: [...new Set(points.flatMap((point) => Object.keys(point.indicators)))],
    decimals: decimalsFor(reply.tick_size, points.at(-1)?.close),
    clock: clockIn(reply.timezone),
  };
}

async function show() {
  for (const button of ranges) {
    button.ariaPressed = String(!zoom && Number(button.dataset.minutes) === minutes);
  }
  if (!series) return;
  const shown = series;
  if (document.activeElement !== byId("date")) byId("date").value = shown.date;
  byId("state").hidden = !shown.points.length;
  if (!shown.points.length) return showEmpty(`No bars are stored for ${shown.date}.`);

  if (shown.complete) update(byId("state"), "complete", "badge good");
  else update(byId("state"), "incomplete", "badge warn");
  byId("caption").textContent = caption();
  showReadout();
  const end = shown.points.at(-1).minute + 1;
  const span = zoom ?? [Math.max(shown.points[0].minute, end - minutes) - 1, end];
  await drawChart(byId("chart"), shown, span, { onHover, onZoom });
  if (series === shown) byId("chart-empty").hidden = true;
}

function caption() {
  const missing = series.gaps.reduce((sum, [start, end]) => sum + end - start, 0);
  const parts = [
    `${formatCount(series.points.length)} bars`,
    `times in ${series.clock.zone}`,
    `${series.band_method} σ`,
  ];
  if (missing) parts.push(`minutes missing (shaded): ${formatCount(missing)}`);
  return parts.join(" · ");
}

function showReadout() {
  const point = series.points.find(({ minute }) => minute === hovered) ?? series.points.at(-1);
  const price = (value) => formatPrice(value, series.decimals);
  const width = (upper) => (upper === null ? NONE : `±${price(upper - point.vwap)}`);
  const item = (label, value, { key = "", tone = "", isMinor = false } = {}) => {
    const pair = element("div", "", isMinor ? "minor" : "");
    pair.append(element("dt", label, key), element("dd", value, tone));
    return pair;
  };
  const extra = (name) => {
    const value = point.indicators[name];
    const key = name.startsWith("rolling") ? "rolling" : "anchor";
    const label = name.replace(/^rolling_vwap_/, "Rolling ").replace(/^vwap_/, "VWAP ");
    return item(label, price(value?.vwap), { key, tone: value?.complete === false ? "warn" : "" });
  };
  byId("readout").replaceChildren(
    item("Time", series.clock.format(point.minute)),
    item("O", price(point.open), { isMinor: true }),
    item("H", price(point.high), { isMinor: true }),
    item("L", price(point.low), { isMinor: true }),
    item("C", price(point.close), { tone: point.position ?? "" }),
    item("Vol", formatVolume(point.volume)),
  );
  byId("legend").replaceChildren(
    item("VWAP", price(point.vwap), { key: "vwap", tone: point.complete ? "" : "warn" }),
    item("1σ", width(point.vwap_upper_1sd), { key: "inner" }),
    item("2σ", width(point.vwap_upper_2sd), { key: "outer", isMinor: true }),
    ...series.indicators.map(extra),
  );
}

function onHover(minute) {
  hovered = minute;
  if (series?.points.length) showReadout();
}

function onZoom(span) {
  zoom = span;
  show();
}

for (const button of ranges) {
  button.addEventListener("click", () => {
    minutes = Number(button.dataset.minutes);
    onZoom(null);
  });
}
byId("date").addEventListener("change", ({ target }) => {
  if (target.validity.valid) ask({ date: target.value || null });
});
byId("latest").addEventListener("click", () => ask({ date: null }));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", show);
