// Draws a scene with plotly. Plotly only paints: the page handles the pointer and the keys itself.

/** @import { Range } from "../address.js" */
/** @import { Frame } from "./frame.js" */
/** @import { Scene } from "./scene.js" */

import { faded, styleValue } from "./colors.js";
import { PANES } from "./frame.js";
import { timeTicks } from "./time-axis.js";
import { tracesOf } from "./traces.js";

/** @typedef {{ react(chart: HTMLElement, traces: object[], layout: object, config: object): void }} Plotly */

/** @type {Promise<void> | null} */
let loading = null;

/** The script is large, so the table does not wait for it. */
export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = "assets/plotly.js";
    script.onload = () => resolve();
    script.onerror = () => {
      loading = null;
      script.remove();
      reject(new Error("the chart's script did not load"));
    };
    document.head.append(script);
  });
  return loading;
}

/**
 * `loadPlotly` must have succeeded.
 * @param {HTMLElement} chart
 * @param {Scene} scene
 * @param {Frame} frame
 */
export function plot(chart, scene, frame) {
  /** @type {Plotly} */
  const plotly = Reflect.get(window, "Plotly");
  plotly.react(chart, tracesOf(scene), layoutOf(scene, frame), { staticPlot: true });
}

/**
 * @param {Scene} scene
 * @param {Frame} frame
 */
function layoutOf(scene, { width, height, left, right, top, bottom, priceTicks }) {
  const axis = { gridcolor: faded("line", 0.7), zeroline: false, ticklabelstandoff: 6, automargin: false };
  const times = timeTicks(scene.timeAxis, scene.candles, scene.clock, right - left);
  return {
    width,
    height,
    margin: { l: left, r: width - right, t: top, b: height - bottom },
    font: { family: styleValue("font"), size: 11, color: styleValue("muted") },
    paper_bgcolor: styleValue("panel"),
    plot_bgcolor: styleValue("panel"),
    showlegend: false,
    shapes: shapesOf(scene),
    xaxis: {
      ...axis,
      type: "linear",
      anchor: "y2",
      range: [...scene.timeAxis.range],
      rangeslider: { visible: false },
      tickangle: 0,
      tickvals: times.map((tick) => tick.x),
      ticktext: times.map((tick) => tick.text),
    },
    yaxis: {
      ...axis,
      side: "right",
      domain: [...PANES.prices],
      range: [...scene.prices],
      tickvals: priceTicks.map((tick) => tick.price),
      ticktext: priceTicks.map((tick) => tick.text),
    },
    yaxis2: { ...axis, side: "right", domain: [...PANES.volume], nticks: 3, showgrid: false },
    yaxis3: { visible: false, domain: [...PANES.marks], range: [-1, 1] },
  };
}

/**
 * Returns the shading of the missing minutes and of the span, and the lines of the folds and of the anchor.
 * @param {Scene} scene
 */
function shapesOf({ timeAxis, missing, view, span }) {
  /** @param {Range} minutes */
  const across = ([start, end]) => ({ x0: timeAxis.xOfMinute(start) - 0.5, x1: timeAxis.xOfMinute(end) - 0.5 });
  const fullHeight = { yref: "paper", y0: 0, y1: 1 };
  /**
   * @param {Range} minutes
   * @param {string} fillcolor
   */
  const shade = (minutes, fillcolor) => ({
    type: "rect",
    ...across(minutes),
    ...fullHeight,
    fillcolor,
    line: { width: 0 },
  });
  /**
   * @param {number} minute
   * @param {string} color
   */
  const upright = (minute, color) => {
    const x = timeAxis.xOfMinute(minute);
    return { type: "line", x0: x, x1: x, ...fullHeight, line: { width: 1, color, dash: "dot" } };
  };

  /** @type {{ x0: number, x1: number }[]} */
  const shapes = [
    ...missing.map((minutes) => shade(minutes, faded("warn", 0.16))),
    ...timeAxis.folds.map(([start, end]) => upright((start + end) / 2, faded("muted", 0.6))),
  ];
  if (view.anchor !== null) shapes.push(upright(view.anchor, styleValue("picked")));
  if (view.span) shapes.push(shade(view.span, faded("text", 0.07)));
  const vwap = span?.value?.vwap;
  if (view.span && vwap) {
    const level = { type: "line", y0: vwap, y1: vwap, line: { width: 1.5, color: styleValue("text") } };
    shapes.push({ ...level, ...across(view.span) });
  }
  return shapes.filter(({ x0, x1 }) => x1 >= timeAxis.range[0] && x0 <= timeAxis.range[1]);
}
