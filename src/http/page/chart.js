// Draws a series with plotly, which reads HTML in its labels and so is given no outside text.
//
// The x axis counts minutes since 1970 and gets its labels from here: plotly's own date axis knows
// no time zones, and would fold the repeated hour of a clock change onto itself.

import { colorOf } from "./common.js";
import { crossingTraces } from "./crossings.js";

const TICK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, 1440];
const PIXELS_PER_TICK = 70;
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };

let loading = null;

/** The script is large, so the table does not wait for it. */
function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: "assets/plotly.js" });
    script.onload = resolve;
    script.onerror = () => {
      loading = null;
      reject(new Error("the chart's script did not load"));
    };
    document.head.append(script);
  });
  return loading;
}

const style = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

function faded(name, opacity) {
  const channels = style(name).match(/\w\w/g).map((hex) => parseInt(hex, 16));
  return `rgba(${channels}, ${opacity})`;
}

/** `points` are the candles in `view`, of `step` minutes each. */
export async function drawChart(chart, series, { points, view, step }, onHover) {
  await loadPlotly();
  const isNew = !chart.data;
  await Plotly.react(chart, traces(series, points, step), layout(chart, series, points, view), CONFIG);
  if (!isNew) return;
  chart.on("plotly_hover", (event) => onHover(event.points[0].x));
  chart.on("plotly_unhover", () => onHover(null));
  new ResizeObserver(() => Plotly.Plots.resize(chart)).observe(chart);
}

function traces(series, points, step) {
  const column = (key, of = points) => of.map((point) => point[key]);
  const x = column("minute");
  const line = (of, y, look, more) => ({
    type: "scatter", mode: "lines", x: column("minute", of), y: of.map(y), line: look, hoverinfo: "skip", ...more,
  });
  // Each session's lines are its own, so that none runs on to the next.
  const sessions = [...new Set(column("date"))].map((date) => points.filter((it) => it.date === date));
  const band = (sigmas, opacity) => (session) => {
    const edge = { width: 0.7, color: faded("accent", 0.35) };
    const fill = { fill: "tonexty", fillcolor: faded("accent", opacity) };
    return [
      line(session, (point) => point[`vwap_lower_${sigmas}sd`], edge),
      line(session, (point) => point[`vwap_upper_${sigmas}sd`], edge, fill),
    ];
  };
  /** Solid where it is complete, and dotted where it is not. */
  const vwap = (name, of, valueOf, width, color) => [true, false].map((isComplete) => line(
    of,
    (point) => (valueOf(point)?.complete === isComplete ? valueOf(point).vwap : null),
    { width, color: style(color), dash: isComplete ? "solid" : "dot" },
    // Lines lie under candles unless they are given a higher order.
    { name, zorder: 1 },
  ));
  const extra = (name) =>
    vwap(name, points, (point) => point.indicators[name], 1.3, colorOf(name, series.indicators));
  const previous = (session) => line(
    session,
    (point) => point.previous?.vwap ?? null,
    { width: 1, color: style("muted"), dash: "dash" },
    { name: "previous" },
  );
  const side = (tone) => ({ line: { color: style(tone), width: 1 }, fillcolor: style(tone) });
  // Bars thinner than a pixel are pale already.
  const isDense = points.length > 400;
  const [rising, falling] = ["good", "bad"].map((tone) => faded(tone, isDense ? 1 : 0.5));
  return [
    ...sessions.flatMap(band(2, 0.07)),
    ...sessions.flatMap(band(1, 0.12)),
    ...sessions.map(previous),
    {
      type: "candlestick",
      x,
      open: column("open"),
      high: column("high"),
      low: column("low"),
      close: column("close"),
      increasing: side("good"),
      decreasing: side("bad"),
      hoverinfo: "none",
    },
    ...series.indicators.flatMap(extra),
    ...sessions.flatMap((session) => vwap("vwap", session, (point) => point, 2.2, "accent")),
    ...vwap("anchored", points.filter((point) => point.anchored), (point) => point.anchored, 2.2, "picked"),
    ...crossingTraces(series.crossings, points, style),
    {
      type: "bar",
      x,
      y: column("volume"),
      yaxis: "y2",
      width: step * (isDense ? 1 : 0.7),
      marker: {
        color: points.map((point) => (point.close >= point.open ? rising : falling)),
        line: { width: 0 },
      },
      hoverinfo: "none",
    },
  ];
}

/** Minutes at which the session's clock shows a round time. */
function ticks(clock, [start, end], width) {
  const fits = (step) => (end - start) / step <= width / PIXELS_PER_TICK;
  const step = TICK_STEPS.find(fits) ?? TICK_STEPS.at(-1);
  const stride = Math.min(step, step % 15 ? 5 : 15);
  const [tickvals, ticktext] = [[], []];
  for (let minute = Math.ceil(start / stride) * stride; minute < end; minute += stride) {
    const label = clock.format(minute);
    const [hours, minutes] = label.split(":").map(Number);
    if ((hours * 60 + minutes) % step) continue;
    tickvals.push(minute);
    ticktext.push(label === "00:00" ? clock.formatDay(minute) : label);
  }
  return { tickvals, ticktext };
}

/** Fits the candles and the VWAPs, and as much of the bands and the other lines as does not flatten them. */
function priceRange(points) {
  const values = (...keys) =>
    points.flatMap((point) => keys.map((key) => point[key] ?? point.close));
  const anchored = points.map((point) => point.anchored?.vwap ?? point.close);
  const prices = [...values("low", "high", "vwap"), ...anchored];
  const [low, high] = [Math.min(...prices), Math.max(...prices)];
  if (!(high > low)) return { autorange: true };
  const [reach, margin] = [0.4 * (high - low), 0.04 * (high - low)];
  const lines = points.flatMap((point) => [point.previous ?? point, ...Object.values(point.indicators)]);
  const others = [...values("vwap_lower_2sd", "vwap_upper_2sd"), ...lines.map((line) => line.vwap ?? low)];
  const bottom = Math.max(low - reach, Math.min(low, ...others));
  const top = Math.min(high + reach, Math.max(high, ...others));
  return { range: [bottom - margin, top + margin] };
}

function layout(chart, series, points, view) {
  const axis = { gridcolor: faded("line", 0.7), zeroline: false };
  const side = { ...axis, side: "right", fixedrange: true, automargin: true, ticklabelstandoff: 6 };
  const shade = (color) => ([start, end]) => ({
    type: "rect",
    yref: "paper",
    x0: start - 0.5,
    x1: end - 0.5,
    y0: 0,
    y1: 1,
    fillcolor: color,
    line: { width: 0 },
  });
  const { anchor, span } = series.address;
  const shapes = series.gaps.map(shade(faded("warn", 0.16)));
  if (span) shapes.push(shade(faded("text", 0.07))(span));
  if (series.spanValue?.vwap) {
    const [y0, line] = [series.spanValue.vwap, { width: 1.5, color: style("text") }];
    shapes.push({ type: "line", x0: span[0] - 0.5, x1: span[1] - 0.5, y0, y1: y0, line });
  }
  if (anchor !== null) {
    const line = { width: 1, color: style("picked"), dash: "dot" };
    shapes.push({ type: "line", yref: "paper", x0: anchor, x1: anchor, y0: 0, y1: 1, line });
  }
  return {
    margin: { l: 14, r: 14, t: 8, b: 28 },
    font: { family: style("font"), size: 11, color: style("muted") },
    paper_bgcolor: style("panel"),
    plot_bgcolor: style("panel"),
    showlegend: false,
    hovermode: "x",
    dragmode: false,
    shapes: shapes.filter(({ x0, x1 }) => x1 >= view[0] && x0 <= view[1]),
    xaxis: {
      ...axis,
      ...ticks(series.clock, view, chart.clientWidth),
      type: "linear",
      anchor: "y2",
      ticklabelstandoff: 6,
      range: [...view],
      rangeslider: { visible: false },
      showspikes: true,
      spikemode: "across",
      spikedash: "dot",
      spikethickness: -1,
      spikecolor: style("muted"),
    },
    yaxis: { ...side, ...priceRange(points), domain: [0.2, 1], tickformat: `,.${series.decimals}f` },
    yaxis2: { ...side, domain: [0, 0.16], nticks: 3, showgrid: false },
  };
}
