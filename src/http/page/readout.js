// The numbers around the chart: those of one bar, of the anchor and of the span.

import {
  NONE, byId, colorOf, element, formatCount, formatPrice, formatVolume, update,
} from "./common.js";

function item(label, value, { key = "", tone = "", isMinor = false } = {}) {
  const pair = element("div", "", isMinor ? "minor" : "");
  pair.append(element("dt", label, key), element("dd", value, tone));
  return pair;
}

export function showReadout(series, point) {
  const price = (value) => formatPrice(value, series.decimals);
  const width = (upper) => (upper === null ? NONE : `±${price(upper - point.vwap)}`);
  const line = (label, value, key) =>
    item(label, price(value?.vwap), { key, tone: value?.complete === false ? "warn" : "" });
  const extra = (name) => {
    const label = name.replace(/^rolling_vwap_/, "Rolling ").replace(/^vwap_/, "VWAP ");
    return line(label, point.indicators[name], colorOf(name, series.indicators));
  };
  const { clock } = series;
  byId("readout").replaceChildren(
    item("Time", (series.sessions > 1 ? clock.formatWithDay : clock.format)(point.first)),
    item("O", price(point.open), { isMinor: true }),
    item("H", price(point.high), { isMinor: true }),
    item("L", price(point.low), { isMinor: true }),
    item("C", price(point.close), { tone: point.position ?? "" }),
    item("Vol", formatVolume(point.volume)),
  );
  byId("legend").replaceChildren(
    line("VWAP", point, "vwap"),
    item("1σ", width(point.vwap_upper_1sd), { key: "inner" }),
    item("2σ", width(point.vwap_upper_2sd), { key: "outer", isMinor: true }),
    ...series.indicators.map(extra),
    ...(series.previous ? [line("Previous VWAP", point.previous, "previous")] : []),
    ...(series.anchored?.points ? [line("Anchored", point.anchored, "picked")] : []),
  );
}

export function showPicks(series) {
  const { address: { anchor, span }, clock, anchored, spanValue } = series;
  const price = (value) => formatPrice(value, series.decimals);
  const show = (id, heading, reply, facts) => {
    const parts = reply.failure ? [reply.failure] : facts();
    if (reply.complete === false) parts.push("incomplete");
    update(byId(id).firstElementChild, [heading, ...parts].join(" · "), reply.complete ? "" : "warn");
  };
  byId("hint").hidden = Boolean(anchored || spanValue);
  byId("anchor").hidden = !anchored;
  byId("span").hidden = !spanValue;
  if (anchored) show("anchor", `Anchored at ${clock.formatWithDay(anchor)}`, anchored, () => []);
  if (!spanValue) return;
  const isOneDay = clock.formatDay(span[0]) === clock.formatDay(span[1]) && span[1] - span[0] < 2880;
  const end = (isOneDay ? clock.format : clock.formatWithDay)(span[1]);
  show("span", `${clock.formatWithDay(span[0])} – ${end}`, spanValue, () => [
    `VWAP ${price(spanValue.vwap)}`,
    `σ ${price(spanValue.sigma)}`,
    `Vol ${formatVolume(spanValue.volume)}`,
    `${formatCount(spanValue.bars)} ${spanValue.bars === 1 ? "bar" : "bars"}`,
  ]);
}
