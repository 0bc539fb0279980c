// Draws a series with plotly, which reads HTML in its labels and so is given no outside text.
//
// The x axis counts minutes since 1970 and gets its labels from here: plotly's own date axis knows
// no time zones, and would fold the repeated hour of a clock change onto itself.

const TICK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360];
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

export async function drawChart(chart, series, span, { onHover, onZoom }) {
  await loadPlotly();
  const isNew = !chart.data;
  const points = series.points.filter(({ minute }) => span[0] <= minute && minute <= span[1]);
  await Plotly.react(chart, traces(series, points), layout(chart, series, points, span), CONFIG);
  if (!isNew) return;
  chart.on("plotly_hover", (event) => onHover(event.points[0].x));
  chart.on("plotly_unhover", () => onHover(null));
  chart.on("plotly_doubleclick", () => onZoom(null));
  chart.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change) onZoom([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
  });
  new ResizeObserver(() => Plotly.Plots.resize(chart)).observe(chart);
}

function traces(series, points) {
  const column = (key) => points.map((point) => point[key]);
  const x = column("minute");
  const line = (y, look, more) =>
    ({ type: "scatter", mode: "lines", x, y, line: look, hoverinfo: "skip", ...more });
  const band = (sigmas, opacity) => {
    const edge = { width: 0.7, color: faded("accent", 0.35) };
    const fill = { fill: "tonexty", fillcolor: faded("accent", opacity) };
    return [
      line(column(`vwap_lower_${sigmas}sd`), edge),
      line(column(`vwap_upper_${sigmas}sd`), edge, fill),
    ];
  };
  // Lines lie under candles unless they are given a higher order.
  const onTop = { zorder: 1 };
  const vwap = (isComplete, dash) => line(
    points.map((point) => (point.complete === isComplete ? point.vwap : null)),
    { width: 2.2, color: style("accent"), dash },
    onTop,
  );
  const extra = (name) => line(
    points.map((point) => point.indicators[name]?.vwap ?? null),
    { width: 1.3, color: style(name.startsWith("rolling") ? "rolling" : "anchor") },
    onTop,
  );
  const side = (tone) => ({ line: { color: style(tone), width: 1 }, fillcolor: style(tone) });
  // Bars thinner than a pixel are pale already.
  const isDense = points.length > 400;
  const [rising, falling] = ["good", "bad"].map((tone) => faded(tone, isDense ? 1 : 0.5));
  return [
    ...band(2, 0.07),
    ...band(1, 0.12),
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
    ...series.indicators.map(extra),
    vwap(true, "solid"),
    vwap(false, "dot"),
    {
      type: "bar",
      x,
      y: column("volume"),
      yaxis: "y2",
      width: isDense ? 1 : 0.7,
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
    ticktext.push(label);
  }
  return { tickvals, ticktext };
}

/** Fits the candles and the VWAP, and as much of the bands as does not flatten them. */
function priceRange(points) {
  const values = (...keys) =>
    points.flatMap((point) => keys.map((key) => point[key] ?? point.close));
  const prices = values("low", "high", "vwap");
  const [low, high] = [Math.min(...prices), Math.max(...prices)];
  if (!(high > low)) return { autorange: true };
  const [reach, margin] = [0.4 * (high - low), 0.04 * (high - low)];
  const bottom = Math.max(low - reach, Math.min(low, ...values("vwap_lower_2sd")));
  const top = Math.min(high + reach, Math.max(high, ...values("vwap_upper_2sd")));
  return { range: [bottom - margin, top + margin] };
}

function layout(chart, series, points, span) {
  const axis = { gridcolor: faded("line", 0.7), zeroline: false };
  const side = { ...axis, side: "right", fixedrange: true, automargin: true, ticklabelstandoff: 6 };
  const gap = ([start, end]) => ({
    type: "rect",
    yref: "paper",
    x0: start - 0.5,
    x1: end - 0.5,
    y0: 0,
    y1: 1,
    fillcolor: faded("warn", 0.16),
    line: { width: 0 },
  });
  return {
    margin: { l: 14, r: 14, t: 8, b: 28 },
    font: { family: style("font"), size: 11, color: style("muted") },
    paper_bgcolor: style("panel"),
    plot_bgcolor: style("panel"),
    showlegend: false,
    hovermode: "x",
    // On a touch screen, dragging scrolls the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    shapes: series.gaps.filter(([start, end]) => end > span[0] && start < span[1]).map(gap),
    xaxis: {
      ...axis,
      ...ticks(series.clock, span, chart.clientWidth),
      type: "linear",
      anchor: "y2",
      ticklabelstandoff: 6,
      range: [...span],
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
