// The webhooks' crossings, as marks on the chart.

import { api, toMinute } from "./common.js";

/** Those of the bars in a series. The chart is of use without them, so a failure gives none. */
export async function fetchCrossings(symbol, points) {
  if (!points.length) return [];
  const reply = await api("crossings", { symbol, from: points[0].time }).catch(() => null);
  return reply?.crossings ?? [];
}

/** A triangle on the level that was crossed, pointing the way of the close. */
export function crossingTraces(crossings, points, style) {
  const minuteOf = ({ time }) => toMinute(time);
  const [first, last] = [points[0]?.first ?? points[0]?.minute, points.at(-1)?.minute];
  const shown = crossings.filter((it) => first <= minuteOf(it) && minuteOf(it) <= last);
  return [["up", "good"], ["down", "bad"]].flatMap(([direction, tone]) => {
    const marks = shown.filter((it) => it.direction === direction);
    if (!marks.length) return [];
    return {
      type: "scatter",
      mode: "markers",
      name: `crossings-${direction}`,
      x: marks.map(minuteOf),
      y: marks.map(({ value }) => value),
      marker: {
        symbol: `triangle-${direction}`,
        size: 10,
        color: style(tone),
        line: { color: style("panel"), width: 1 },
      },
      hoverinfo: "skip",
      zorder: 2,
    };
  });
}
