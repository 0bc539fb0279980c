// Fetches what the address asks for, and joins it into one series.

import { api, clockIn, decimalsFor, toMinute, toTime } from "./common.js";
import { fetchCrossings } from "./crossings.js";

/** Rows that another daemon writes send no event here, so nothing is kept for longer than this. */
export const STALE_AFTER = 30_000;
/** An anchored line that would have more points is thinned. */
const MOST_ANCHORED_POINTS = 12_000;

/** Sessions before the last one that is shown, by symbol and date. */
const earlier = new Map();

function earlierSession(symbol, date) {
  const key = `${date} ${symbol}`;
  if (!earlier.has(key)) {
    const reply = api("series", { symbol, date });
    const forget = () => earlier.delete(key);
    earlier.set(key, reply);
    reply.then(() => setTimeout(forget, STALE_AFTER), forget);
  }
  return earlier.get(key);
}

async function fetchSessions({ symbol, date, days }) {
  const sessions = [await api("series", { symbol, date })];
  while (sessions.length < days && sessions[0].previous) {
    sessions.unshift(await earlierSession(symbol, sessions[0].previous.date));
  }
  return sessions;
}

/** An anchor or span that fails leaves the chart as it is, and says why. */
const orFailure = (reply) => reply.catch((error) => ({ failure: error.message }));

function fetchAnchored({ symbol, anchor }, end) {
  if (anchor === null) return null;
  if (anchor >= end) return { failure: "it is after these bars" };
  const interval = `${Math.ceil((end - anchor) / MOST_ANCHORED_POINTS)}m`;
  return orFailure(api("series", { symbol, from: toTime(anchor), to: toTime(end), interval }));
}

function fetchSpan({ symbol, span }) {
  return span && orFailure(api("vwap", { symbol, from: toTime(span[0]), to: toTime(span[1]) }));
}

export async function fetchSeries(address) {
  const [sessions, spanValue] = await Promise.all([fetchSessions(address), fetchSpan(address)]);
  const last = sessions.at(-1);
  const points = sessions.flatMap(({ points, date, previous }) =>
    points.map((point) => ({ ...point, minute: toMinute(point.time), date, previous })));
  const anchored = await fetchAnchored(address, (points.at(-1)?.minute ?? -1) + 1);
  const line = new Map(anchored?.points?.map((point) => [point.time, point]));
  for (const point of points) point.anchored = line.get(point.time);
  return {
    ...last,
    address,
    points,
    anchored,
    spanValue,
    crossings: await fetchCrossings(address.symbol, points),
    sessions: sessions.length,
    complete: sessions.every((session) => session.complete),
    gaps: sessions.flatMap(({ missing }) => missing.map((gap) => [gap.start, gap.end].map(toMinute))),
    indicators: [...new Set(points.flatMap((point) => Object.keys(point.indicators)))],
    decimals: decimalsFor(last.tick_size, points.at(-1)?.close),
    clock: clockIn(last.timezone),
  };
}

/** Joins the bars of each `step` minutes of a session. The values are those of the last. */
export function coarsen(points, step) {
  const joined = [];
  for (const point of points) {
    const last = joined.at(-1);
    if (last?.date !== point.date || Math.floor(last.minute / step) !== Math.floor(point.minute / step)) {
      joined.push({ ...point, first: point.minute });
      continue;
    }
    Object.assign(last, point, {
      open: last.open,
      high: Math.max(last.high, point.high),
      low: Math.min(last.low, point.low),
      volume: last.volume + point.volume,
      anchored: point.anchored ?? last.anchored,
    });
  }
  return joined;
}

/** Every bar with its values. All of it is numbers and vwapd's own words, so nothing needs quotes. */
export function toCsv({ points, indicators, anchored }) {
  const bands = Object.keys(points[0]).filter((key) => key.endsWith("sd"));
  const own = ["time", "open", "high", "low", "close", "volume", "vwap", ...bands, "position", "complete"];
  const others = indicators.map((name) => [name, (point) => point.indicators[name]]);
  if (anchored?.points) others.push(["anchored_vwap", (point) => point.anchored]);
  const header = [...own, ...others.flatMap(([name]) => [name, `${name}_complete`])];
  const row = (point) => [
    ...own.map((key) => point[key]),
    ...others.flatMap(([, of]) => [of(point)?.vwap, of(point)?.complete]),
  ];
  return [header, ...points.map(row)].map((cells) => `${cells.join(",")}\n`).join("");
}
