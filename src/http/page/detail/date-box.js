// The box that names the chart's session.
//
// A browser reports each valid date on the way to the date that is being typed. Those dates share one entry
// in the history, and the box is not overwritten until the typing ends.

/** @import { State } from "../state.js" */

import { byId, inputById, onClick } from "../dom.js";
import { changeView, endGesture, onSession } from "../navigation.js";
import { currentChart, isOnPastSession, setState, state } from "../state.js";

/** Typing has ended after this many milliseconds without a key, if the box holds a date. */
const TYPING_PAUSE = 2000;
const TYPING_KEY = /^(\d|Backspace|Delete)$/;
const STEPPING_KEY = /^Arrow(Up|Down)$/;

const box = inputById("date");
let pause = 0;

const hasDate = () => box.value !== "" && box.validity.valid;

function endTyping() {
  clearTimeout(pause);
  if (!state.isTypingDate) return;
  endGesture();
  setState({ isTypingDate: false });
}

export function startDateBox() {
  box.addEventListener("keydown", (event) => {
    if (event.key === "Enter" || event.key === "Escape") endTyping();
    const isStep = STEPPING_KEY.test(event.key);
    if (!isStep && !TYPING_KEY.test(event.key)) return;
    setState({ isTypingDate: true });
    clearTimeout(pause);
    // A step onto a closed day must stay in the box, or the next step would start from the chart's day again.
    pause = setTimeout(isStep ? endGesture : () => hasDate() && endTyping(), TYPING_PAUSE);
  });
  box.addEventListener("blur", endTyping);
  box.addEventListener("change", () => {
    if (hasDate()) changeView(onSession(box.value), state.isTypingDate ? "date" : null);
    // The picker's button that clears the box leads to the newest session.
    else if (!state.isTypingDate && box.value === "") changeView(onSession(null));
    setState({});
  });
  onClick("latest", () => changeView(onSession(null)));
}

/** @param {State} state */
export function drawDateBox(state) {
  const { view } = state;
  const shown = currentChart(state)?.value?.last.date;
  const date = shown ?? view.date ?? "";
  if (!state.isTypingDate && box.value !== date) box.value = date;
  byId("latest").hidden = view.date === null && !isOnPastSession(state);
}
