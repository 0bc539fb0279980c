// Turns a scene into plotly's traces. Plotly reads HTML in its labels, so it is given no outside text to show.

/** @import { Candle } from "./candles.js" */
/** @import { Line } from "./lines.js" */
/** @import { PlacedMark, Scene } from "./scene.js" */

import { faded, styleValue } from "./colors.js";
import { bandsOf } from "./lines.js";
import { MARK_KINDS } from "./marks.js";

/** With more candles than this, each is thinner than two pixels. */
const DENSE_CANDLES = 400;
/** These lines start anew with each session. */
const SESSION_LINES = ["vwap", "previous"];
const THICK_LINES = ["vwap", "anchored"];

/**
 * @param {Scene} scene
 * @returns {object[]}
 */
export function tracesOf(scene) {
  const lines = scene.lines.filter((line) => line.isShown);
  return [
    ...lines.filter((line) => line.hasBands).flatMap((line) => bandTraces(scene, line)),
    candleTrace(scene),
    // The session's VWAP is the first line, and lies on top.
    ...lines.toReversed().flatMap((line) => lineTraces(scene, line)),
    ...markTraces(scene),
    volumeTrace(scene),
  ];
}

/**
 * Returns the runs of candles along which a line is drawn without a break.
 * @param {Scene} scene
 * @param {Line} line
 */
function runsOf({ candles }, { name }) {
  const withValues = candles.filter((candle) => candle.values[name]?.vwap != null);
  if (!SESSION_LINES.includes(name)) return [withValues];
  const dates = new Set(withValues.map((candle) => candle.date));
  return [...dates].map((date) => withValues.filter((candle) => candle.date === date));
}

/**
 * @param {Scene} scene
 * @param {Candle[]} run
 * @param {(candle: Candle) => number | null | undefined} priceOf
 */
function curve({ timeAxis }, run, priceOf) {
  const y = run.map((candle) => priceOf(candle) ?? null);
  return { type: "scatter", mode: "lines", x: run.map(timeAxis.xOfCandle), y };
}

/**
 * A line is dotted where its value is incomplete.
 * @param {Scene} scene
 * @param {Line} line
 */
function lineTraces(scene, line) {
  const { name } = line;
  const look = { color: styleValue(line.color), width: THICK_LINES.includes(name) ? 2.2 : 1.2 };
  const usualDash = name === "previous" ? "dash" : "solid";
  return runsOf(scene, line).flatMap((run) =>
    [true, false].map((isComplete) => ({
      ...curve(scene, run, ({ values }) => (values[name]?.complete === isComplete ? values[name].vwap : null)),
      name,
      line: { ...look, dash: isComplete ? usualDash : "dot" },
      // Lines lie under candles unless they are given a higher order.
      zorder: 1,
    })),
  );
}

/**
 * @param {Scene} scene
 * @param {Line} line
 */
function bandTraces(scene, line) {
  const edge = { name: `${line.name}-band`, line: { width: 0.7, color: faded(line.color, 0.4) } };
  const fill = { fill: "tonexty", fillcolor: faded(line.color, 0.08) };
  return runsOf(scene, line).flatMap((run) => {
    const bands = new Map(run.map((candle) => [candle, bandsOf(candle.values[line.name])]));
    const multiples = new Set([...bands.values()].flat().map((band) => band.sigmas));
    return [...multiples].flatMap((sigmas) => {
      /** @param {Candle} candle */
      const bandOf = (candle) => bands.get(candle)?.find((band) => band.sigmas === sigmas);
      return [
        { ...curve(scene, run, (candle) => bandOf(candle)?.lower), ...edge },
        { ...curve(scene, run, (candle) => bandOf(candle)?.upper), ...edge, ...fill },
      ];
    });
  });
}

/** @param {Scene} scene */
function candleTrace({ candles, timeAxis }) {
  /** @param {string} color */
  const side = (color) => ({ line: { color: styleValue(color), width: 1 }, fillcolor: styleValue(color) });
  return {
    type: "candlestick",
    x: candles.map(timeAxis.xOfCandle),
    open: candles.map((candle) => candle.open),
    high: candles.map((candle) => candle.high),
    low: candles.map((candle) => candle.low),
    close: candles.map((candle) => candle.close),
    increasing: side("good"),
    decreasing: side("bad"),
  };
}

/** @param {Scene} scene */
function volumeTrace({ candles, timeAxis, length }) {
  // Bars that are thinner than a pixel are pale already.
  const isDense = candles.length > DENSE_CANDLES;
  const rising = faded("good", isDense ? 1 : 0.5);
  const falling = faded("bad", isDense ? 1 : 0.5);
  return {
    type: "bar",
    x: candles.map(timeAxis.xOfCandle),
    y: candles.map((candle) => candle.volume),
    yaxis: "y2",
    width: length * (isDense ? 1 : 0.7),
    marker: { color: candles.map(({ open, close }) => (close >= open ? rising : falling)), line: { width: 0 } },
  };
}

/**
 * Returns a trace for each shape of mark.
 * @param {Scene} scene
 */
function markTraces({ marks, candles, length }) {
  const isDense = length > 1 || candles.length > DENSE_CANDLES;
  /** @param {PlacedMark} mark */
  const suffixOf = ({ crossing }) => (crossing ? `-${crossing.direction}` : "");
  const groups = new Map(marks.map((mark) => [mark.kind + suffixOf(mark), mark]));
  return [...groups].map(([name, sample]) => {
    const group = marks.filter((mark) => mark.kind + suffixOf(mark) === name);
    const { symbol, color } = MARK_KINDS[sample.kind];
    return {
      type: "scatter",
      mode: "markers",
      name,
      x: group.map((mark) => mark.x),
      y: group.map((mark) => mark.crossing?.value ?? 0),
      yaxis: sample.crossing ? "y" : "y3",
      marker: {
        symbol: symbol + suffixOf(sample),
        size: sample.crossing && isDense ? 7 : 10,
        color: styleValue(color),
        line: { color: styleValue("panel"), width: 0.7 },
      },
      cliponaxis: sample.crossing !== null,
      zorder: sample.crossing ? 2 : 0,
    };
  });
}
