// Works out where a scene lies in the chart's element, in pixels from the element's top left corner.

/** @import { Range } from "../address.js" */
/** @import { PlacedMark, Scene } from "./scene.js" */

import { priceTicks } from "./price-axis.js";

/** The three panes, each from its bottom to its top, as shares of the plot's height. */
export const PANES = /** @type {const} */ ({ prices: [0.21, 1], marks: [0.16, 0.21], volume: [0, 0.15] });

const PIXELS_PER_CHARACTER = 7;

/**
 * @param {number} value
 * @param {Range} from
 * @param {Range} to
 */
const rescaled = (value, from, to) => to[0] + ((value - from[0]) / (from[1] - from[0])) * (to[1] - to[0]);

/** @typedef {ReturnType<typeof frameOf>} Frame */

/**
 * @param {Scene} scene
 * @param {number} width
 * @param {number} height
 */
export function frameOf(scene, width, height) {
  const top = 8;
  const bottom = height - 28;
  /** @param {number} share */
  const yOfShare = (share) => rescaled(share, [0, 1], [bottom, top]);
  /** @type {Range} */
  const priceEdges = [yOfShare(PANES.prices[0]), top];
  const ticks = priceTicks(scene.prices, priceEdges[0] - top);
  const longestLabel = Math.max(4, ...ticks.map((tick) => tick.text.length));
  const left = 18;
  const right = width - 16 - PIXELS_PER_CHARACTER * longestLabel;
  return {
    width,
    height,
    left,
    right,
    top,
    bottom,
    priceTicks: ticks,
    /** @param {number} x A place on the time axis. */
    pixelOfX: (x) => rescaled(x, scene.timeAxis.range, [left, right]),
    /** @param {number} y */
    priceAt: (y) => rescaled(y, priceEdges, scene.prices),
    /** @param {PlacedMark} mark */
    yOfMark: ({ crossing }) =>
      crossing ? rescaled(crossing.value, scene.prices, priceEdges) : yOfShare((PANES.marks[0] + PANES.marks[1]) / 2),
  };
}
