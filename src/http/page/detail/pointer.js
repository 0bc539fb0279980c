// Follows a mouse or a finger on the chart.
//
// A mouse reads a bar by hovering, and anchors with a click. A finger cannot hover, so a tap only selects the
// bar. Both a mouse and a finger drag across bars for a span, and along the price axis to zoom.

/** @import { Frame } from "../chart/frame.js" */
/** @import { Scene } from "../chart/scene.js" */

import { nearest } from "../chart/candles.js";
import { zoomedPrices } from "../chart/price-axis.js";
import { byId } from "../dom.js";
import { changeView, endGesture } from "../navigation.js";
import { setState, state } from "../state.js";
import { anchorAt, fitPrices, select, spanBetween, withScene } from "./actions.js";
import { currentFrame } from "./picture.js";

/**
 * Where a press began. The chart may move on during a drag, which goes by the bars that were seen at first.
 * @typedef {{ x: number, y: number, scene: Scene, frame: Frame }} Press
 */

const LEAST_DRAG_PIXELS = 8;
/** A pointer this near to a mark points at the mark's bar, which may be thinner than a pixel. */
const MARK_PIXELS = 8;
/** A drag or a scroll of this many pixels stretches the price axis by the factor e. */
const ZOOM_PIXELS = 200;
/** A turn of the wheel has ended after this many milliseconds. */
const WHEEL_PAUSE = 600;

const chart = byId("chart");

/** @param {MouseEvent} event */
function placeOf(event) {
  const { left, top } = chart.getBoundingClientRect();
  return { x: event.clientX - left, y: event.clientY - top };
}

/**
 * @param {Scene} scene
 * @param {MouseEvent} event
 * @returns {Press}
 */
const pressOf = (scene, event) => ({ ...placeOf(event), scene, frame: currentFrame(scene) });

/**
 * @param {Press} press
 * @param {number} x
 */
function candleNear({ scene, frame }, x) {
  return nearest(scene.candles, (candle) => Math.abs(frame.pixelOfX(scene.timeAxis.xOfCandle(candle)) - x));
}

/** @param {Press} press */
function pointedCandle(press) {
  const { scene, frame, x, y } = press;
  /** @param {Scene["marks"][number]} mark */
  const distanceOf = (mark) => Math.hypot(frame.pixelOfX(mark.x) - x, frame.yOfMark(mark) - y);
  const near = scene.marks.filter((mark) => distanceOf(mark) <= MARK_PIXELS);
  return near.length ? nearest(near, distanceOf).candle : candleNear(press, x);
}

/**
 * Calls `move` while a pointer that was pressed on `target` moves, and `release` when the pointer is let go.
 * `release` gets no event if the browser has taken the pointer over, as for scrolling.
 * @param {HTMLElement} target
 * @param {(press: Press, event: PointerEvent) => void} move
 * @param {(press: Press, event: PointerEvent | null) => void} release
 */
function followPresses(target, move, release) {
  /** @type {Press | null} */
  let press = null;
  /** @param {PointerEvent | null} event */
  const end = (event) => {
    if (press) release(press, event);
    press = null;
  };
  target.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    target.setPointerCapture(event.pointerId);
    withScene((scene) => (press = pressOf(scene, event)));
  });
  target.addEventListener("pointermove", (event) => press && event.isPrimary && move(press, event));
  target.addEventListener("pointerup", (event) => end(event.isPrimary ? event : null));
  target.addEventListener("pointercancel", () => end(null));
}

/**
 * @param {Press} press
 * @param {PointerEvent} event
 */
function showDrag({ x, frame }, event) {
  const end = Math.min(Math.max(placeOf(event).x, frame.left), frame.right);
  const band = byId("drag");
  band.hidden = Math.abs(end - x) < LEAST_DRAG_PIXELS;
  band.style.left = `${Math.min(x, end)}px`;
  band.style.width = `${Math.abs(end - x)}px`;
}

/**
 * @param {Press} press
 * @param {PointerEvent | null} event
 */
function releaseOnBars(press, event) {
  byId("drag").hidden = true;
  if (!event) return;
  const { x } = placeOf(event);
  if (Math.abs(x - press.x) >= LEAST_DRAG_PIXELS) spanBetween(candleNear(press, press.x), candleNear(press, x));
  else if (event.pointerType === "mouse") anchorAt(pointedCandle(press));
  else select(pointedCandle(press));
}

/**
 * Zooms the price axis around the pressed price. A positive distance zooms out.
 * @param {Press} press
 * @param {number} pixels
 */
function zoomAround({ scene, frame, y }, pixels) {
  const prices = zoomedPrices(scene.prices, Math.exp(pixels / ZOOM_PIXELS), frame.priceAt(y));
  changeView({ prices }, "zoom prices");
}

/** @param {number | null} hovered */
function hover(hovered) {
  if (hovered !== state.hovered) setState({ hovered });
}

function startPriceAxis() {
  const axis = byId("price-axis");
  /**
   * @param {Press} press
   * @param {PointerEvent} event
   */
  const drag = (press, event) => {
    const pixels = placeOf(event).y - press.y;
    if (Math.abs(pixels) >= LEAST_DRAG_PIXELS) zoomAround(press, pixels);
  };
  followPresses(axis, drag, endGesture);
  axis.addEventListener("dblclick", fitPrices);
  let wheelPause = 0;
  axis.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      withScene((scene) => zoomAround(pressOf(scene, event), event.deltaY / 3));
      clearTimeout(wheelPause);
      wheelPause = setTimeout(endGesture, WHEEL_PAUSE);
    },
    { passive: false },
  );
}

export function startPointer() {
  followPresses(chart, showDrag, releaseOnBars);
  chart.addEventListener("pointermove", (event) => {
    if (event.pointerType === "mouse") withScene((scene) => hover(pointedCandle(pressOf(scene, event)).first));
  });
  chart.addEventListener("pointerleave", () => hover(null));
  startPriceAxis();
}
