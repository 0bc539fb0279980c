// The legend gives each line's value at one bar, and its buttons show or hide lines, bands and marks.

/** @import { Value } from "../api/replies.js" */
/** @import { Line } from "../chart/lines.js" */
/** @import { MarkKind } from "../chart/marks.js" */
/** @import { Scene } from "../chart/scene.js" */
/** @import { State } from "../state.js" */

import { bandsOf, sigmaOf } from "../chart/lines.js";
import { MARK_KINDS } from "../chart/marks.js";
import { byId, element, keyedChildren, update } from "../dom.js";
import { changeView } from "../navigation.js";
import { decimalsFor, formatPrice } from "../numbers.js";
import { state } from "../state.js";
import { cursorOf, readCandle } from "./picture.js";

/** @typedef {{ line: Line, value: Value | null | undefined, decimals: number }} LineItem */
/** @typedef {{ kind: MarkKind, isShown: boolean }} MarkItem */

const showLines = keyedChildren(byId("line-keys"), (/** @type {LineItem} */ item) => item.line.name, makeLineKey);
const showMarks = keyedChildren(byId("mark-keys"), (/** @type {MarkItem} */ item) => item.kind, makeMarkKey);

/**
 * @param {State} state
 * @param {Scene} scene
 */
export function drawLegend(state, scene) {
  // The legend must not shrink from one bar to the next, or the chart would jump under the pointer.
  const isPointed = state.hovered !== null || cursorOf(scene, state) !== null;
  byId("legend").style.minHeight = isPointed ? `${byId("legend").offsetHeight}px` : "";

  const { close, values } = readCandle(scene, state);
  // A line whose bands are narrow needs more digits, and all lines get as many digits for comparison.
  const sigmas = scene.lines.filter((line) => line.hasBands).map((line) => sigmaOf(values[line.name]));
  const needs = sigmas.map((sigma) => decimalsFor(scene.data.last.tick_size, close, sigma).ofAverages);
  const decimals = Math.max(scene.decimals.ofAverages, ...needs);
  showLines(scene.lines.map((line) => ({ line, value: values[line.name], decimals })));

  const kinds = /** @type {MarkKind[]} */ (Object.keys(MARK_KINDS)).filter((kind) => scene.markKinds.has(kind));
  showMarks(kinds.map((kind) => ({ kind, isShown: !state.view.hide.includes(kind) })));
}

/**
 * Returns the names with or without one name.
 * @param {string[]} names
 * @param {string} name
 * @param {boolean} isIncluded
 */
function including(names, name, isIncluded) {
  const others = names.filter((other) => other !== name);
  return isIncluded ? [...others, name] : others;
}

/**
 * Makes the button that shows or hides a line or a kind of mark.
 * @param {string} name
 */
function makeToggle(name) {
  const button = element("button", "", "key");
  button.dataset.name = name;
  button.addEventListener("click", () => {
    const { hide } = state.view;
    changeView({ hide: including(hide, name, !hide.includes(name)) });
  });
  return button;
}

/** @param {LineItem} first */
function makeLineKey({ line: { name, label } }) {
  const node = element("li");
  const toggle = makeToggle(name);
  const price = element("span");
  // The previous VWAP names its session, because sessions may be missing in between.
  const origin = element("small");
  const verdict = element("small");
  toggle.title = `Show or hide ${label}`;
  toggle.append(element("i", "", "swatch"), element("span", label, "muted"), price, origin, verdict);

  const bandsToggle = element("button", "σ", "sigma");
  bandsToggle.dataset.bands = name;
  bandsToggle.title = bandsToggle.ariaLabel = `Show or hide the bands of ${label}`;
  bandsToggle.addEventListener("click", () => {
    const { hide, bands } = state.view;
    const hasBands = bands.includes(name) && !hide.includes(name);
    changeView({ bands: including(bands, name, !hasBands), hide: including(hide, name, false) });
  });
  const bandPrices = element("span", "", "bands");
  node.append(toggle, bandsToggle, bandPrices);

  /** @param {LineItem} item */
  const fill = ({ line, value, decimals }) => {
    node.style.setProperty("--key", `var(--${line.color})`);
    toggle.ariaPressed = String(line.isShown);
    bandsToggle.ariaPressed = String(line.hasBands);
    const isIncomplete = value?.vwap != null && !value.complete;
    update(price, formatPrice(value?.vwap, decimals), isIncomplete ? "warn" : "");
    update(origin, value && "date" in value ? `of ${value.date}` : "", "muted");
    update(verdict, isIncomplete ? "incomplete" : "", "warn");
    const bands = line.hasBands ? bandsOf(value) : [];
    bandPrices.replaceChildren(
      ...bands.map(({ sigmas, lower, upper }) => {
        const band = element("span", "", isIncomplete ? "warn" : "");
        const prices = `${formatPrice(lower, decimals)} – ${formatPrice(upper, decimals)}`;
        band.append(element("span", `${sigmas}σ `, "muted"), prices);
        return band;
      }),
    );
  };
  return { node, fill };
}

/** @param {MarkItem} first */
function makeMarkKey({ kind }) {
  const { label, sign, color, meaning } = MARK_KINDS[kind];
  const node = element("li");
  const toggle = makeToggle(kind);
  toggle.title = meaning;
  toggle.append(element("i", sign, "sign"), element("span", label, "muted"));
  node.style.setProperty("--key", `var(--${color})`);
  node.append(toggle);
  /** @param {MarkItem} item */
  const fill = ({ isShown }) => {
    toggle.ariaPressed = String(isShown);
  };
  return { node, fill };
}
