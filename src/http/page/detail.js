// The selected symbol: its heading and controls, around the chart.

import { changeAddress } from "./address.js";
import { drawChart } from "./chart.js";
import { byId, coalesced, element, formatCount, update } from "./common.js";
import { followPointer } from "./pointer.js";
import { showPicks, showReadout } from "./readout.js";
import { STALE_AFTER, coarsen, fetchSeries, toCsv } from "./series.js";

/** With more bars in view than this, several make one candle. */
const MOST_CANDLES = 1500;
const CANDLE_MINUTES = [1, 5, 15, 30, 60];
const ranges = [...byId("ranges").children];

let address = { symbol: null };
let series = null;
let loadedAt = -Infinity;
/** Of a single session the newest so many minutes are shown, unless the user has zoomed. */
let minutes = matchMedia("(max-width: 520px)").matches ? 60 : 240;
let zoom = null;
/** What is in view. */
let candles = [];
let hovered = null;

export function showAddress(next) {
  const isOtherChart = ["symbol", "date", "days"].some((key) => next[key] !== address[key]);
  // A link must show its anchor and span.
  if (!address.symbol && (next.anchor !== null || next.span)) minutes = Infinity;
  address = next;
  if (isOtherChart) {
    [series, zoom, hovered, candles] = [null, null, null, []];
    byId("name").textContent = address.symbol ?? "No symbol";
    byId("controls").hidden = !address.symbol;
    byId("latest").hidden = !address.date;
    byId("state").hidden = true;
    showEmpty(address.symbol ? "Loading…" : "Select a symbol to see its chart.");
    show();
  }
  load();
}

export function refreshDetail({ onlyIfStale = false } = {}) {
  if (!onlyIfStale || performance.now() - loadedAt > STALE_AFTER) load();
}

function showEmpty(message) {
  byId("chart-empty").textContent = message;
  byId("chart-empty").hidden = false;
  byId("readout").replaceChildren();
  byId("legend").replaceChildren();
  byId("caption").textContent = "";
  byId("picks").hidden = true;
  byId("download").disabled = true;
}

const load = coalesced(async () => {
  const asked = address;
  if (!asked.symbol) return;
  try {
    const reply = await fetchSeries(asked);
    if (asked !== address) return;
    series = reply;
    loadedAt = performance.now();
    await show();
  } catch (error) {
    loadedAt = -Infinity;
    if (asked !== address) return;
    if (!series || !byId("chart-empty").hidden) return showEmpty(`No chart: ${error.message}`);
    update(byId("state"), "not updating", "badge bad");
    byId("caption").textContent = `The last update failed: ${error.message}`;
  }
}, 300);

async function show() {
  const length = address.days > 1 ? Infinity : minutes;
  for (const button of ranges) {
    const [itsMinutes, itsDays] = rangeOf(button);
    button.ariaPressed = String(!zoom && itsMinutes === length && itsDays === address.days);
  }
  if (!series) return;
  const shown = series;
  if (document.activeElement !== byId("date")) byId("date").value = shown.date;
  byId("state").hidden = !shown.points.length;
  if (!shown.points.length) return showEmpty(`No bars are stored for ${shown.date}.`);

  const end = shown.points.at(-1).minute + 1;
  const view = zoom ?? [Math.max(shown.points[0].minute, end - length) - 1, end];
  const points = shown.points.filter(({ minute }) => view[0] <= minute && minute <= view[1]);
  const step = CANDLE_MINUTES.find((it) => points.length <= it * MOST_CANDLES) ?? CANDLE_MINUTES.at(-1);
  candles = coarsen(points, step);

  if (shown.complete) update(byId("state"), "complete", "badge good");
  else update(byId("state"), "incomplete", "badge warn");
  byId("caption").textContent = caption(step);
  byId("picks").hidden = false;
  byId("download").disabled = false;
  showPicks(shown);
  onHover(hovered);
  await drawChart(byId("chart"), shown, { points: candles, view, step }, onHover);
  if (series === shown) byId("chart-empty").hidden = true;
}

function caption(step) {
  const missing = series.gaps.reduce((sum, [start, end]) => sum + end - start, 0);
  const parts = [
    `${formatCount(series.points.length)} bars`,
    `times in ${series.clock.zone}`,
    `${series.band_method} σ`,
  ];
  if (step > 1) parts.push(`drawn as ${step}-minute candles`);
  if (missing) parts.push(`minutes missing (shaded): ${formatCount(missing)}`);
  return parts.join(" · ");
}

function onHover(minute) {
  hovered = minute;
  if (candles.length) showReadout(series, candles.find((it) => it.minute === minute) ?? candles.at(-1));
}

function nearestCandle(x) {
  const distance = (candle) => Math.abs(candle.minute - x);
  return candles.reduce((best, candle) => (distance(candle) < distance(best) ? candle : best));
}

function rangeOf({ dataset }) {
  return [Number(dataset.minutes ?? Infinity), Number(dataset.days ?? 1)];
}

function download() {
  const link = element("a");
  link.href = URL.createObjectURL(new Blob([toCsv(series)], { type: "text/csv" }));
  link.download = `${series.symbol.replace(/[^\p{L}\p{N}]+/gu, "-")}_${series.date}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

followPointer(byId("chart"), byId("drag"), {
  onClick(x) {
    if (candles.length) changeAddress({ anchor: nearestCandle(x).first });
  },
  onDrag(from, to) {
    if (candles.length) changeAddress({ span: [nearestCandle(from).first, nearestCandle(to).minute + 1] });
  },
});
const onClick = (id, handler) => byId(id).addEventListener("click", handler);
for (const button of ranges) {
  button.addEventListener("click", () => {
    const [length, days] = rangeOf(button);
    [minutes, zoom] = [length, null];
    if (days === address.days) show();
    else changeAddress({ days });
  });
}
byId("date").addEventListener("change", ({ target }) => {
  if (target.validity.valid) changeAddress({ date: target.value || null });
});
onClick("latest", () => changeAddress({ date: null }));
onClick("download", download);
onClick("clear-anchor", () => changeAddress({ anchor: null }));
onClick("clear-span", () => changeAddress({ span: null }));
onClick("zoom", () => {
  zoom = address.span && [address.span[0] - 1, address.span[1]];
  show();
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", show);
