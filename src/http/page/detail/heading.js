// Draws what stands above the chart: the name, how far the values can be trusted, and a composite's members.

/** @import { Session, SymbolEntry } from "../api/replies.js" */
/** @import { Notice } from "../dom.js" */
/** @import { State } from "../state.js" */

import { byId, element, keyedChildren, noticeList, update } from "../dom.js";
import { changeView } from "../navigation.js";
import { NONE, formatShare } from "../numbers.js";
import { describeProblem } from "../problem.js";
import { currentChart, currentEntry, isOnPastSession } from "../state.js";
import { formatAge } from "../time.js";

/** @typedef {Session["members"][number]} Member */

/**
 * How a chart relates to the present:
 * - `current`: it is kept up to date.
 * - `past`: it shows a session that has ended, and that the user has chosen.
 * - `history`: it shows the last session of a symbol that no daemon follows, and that session has ended.
 * - `stale`: it should move, but does not.
 * - `unknown`: the daemon has not said yet.
 * @typedef {"current" | "past" | "history" | "stale" | "unknown"} Freshness
 */

const showNotices = noticeList(byId("symbol-notes"));
const showMembers = keyedChildren(byId("member-list"), (/** @type {Member} */ member) => member.symbol, makeMember);

/** @param {State} state */
export function drawHeading(state) {
  const data = currentChart(state)?.value;
  const freshness = freshnessOf(state);
  update(byId("name"), state.view.symbol ?? "No symbol");
  byId("detail").classList.toggle("stale", freshness === "stale");
  showNotices(noticesOf(state, freshness));

  const sessions = data ? [...data.sessions, ...data.emptySessions] : [];
  const isComplete = sessions.every((session) => session.complete);
  byId("state").hidden = freshness === "unknown" || sessions.every((session) => !session.points.length);
  if (freshness === "stale") update(byId("state"), isComplete ? "stale" : "stale and incomplete", "badge bad");
  else if (!isComplete) update(byId("state"), "incomplete", "badge warn");
  else update(byId("state"), "complete", freshness === "history" ? "badge muted" : "badge good");

  const members = data?.last.members ?? [];
  byId("members").hidden = !members.length;
  showMembers(members);
}

/**
 * @param {State} state
 * @returns {Freshness}
 */
function freshnessOf(state) {
  const chart = currentChart(state);
  const entry = currentEntry(state);
  if (!chart?.value) return "unknown";
  const { last } = chart.value;
  if (state.lostAt || chart.error) return "stale";
  if (!entry) return "unknown";
  if (isOnPastSession(state) || (last.closed && state.view.date !== null)) return "past";
  if (entry.value && !entry.value.stale && !entry.error) return "current";
  return last.closed && !entry.value?.feed && !entry.error ? "history" : "stale";
}

/**
 * @param {State} state
 * @param {Freshness} freshness
 * @returns {Notice[]}
 */
function noticesOf(state, freshness) {
  const { view, lostAt, downloadError } = state;
  const chart = currentChart(state);
  const entry = currentEntry(state);
  const last = chart?.value?.last;
  const notices = [];

  const failure = chart?.error ?? entry?.error;
  if (freshness === "stale" && !lostAt) {
    const text = failure
      ? `The last update failed: ${failure}`
      : whyStale(entry?.value ?? null, Boolean(last?.members.length));
    notices.push({ text, tone: "bad" });
  }
  if (freshness === "history") {
    notices.push({ text: `No daemon follows ${view.symbol}. This is its newest stored session.`, tone: "muted" });
  }
  if (isOnPastSession(state)) {
    notices.push({ text: `This session has ended. Latest shows the newest, ${entry?.value?.date}.`, tone: "muted" });
  }
  if (last && view.date !== null && view.date < last.date) {
    notices.push({ text: `${view.date} is a closed day, so this is the next session, ${last.date}.`, tone: "warn" });
  }
  if (entry?.value?.problem) notices.push({ text: describeProblem(entry.value.problem), tone: "warn" });
  if (last?.price_warning) notices.push({ text: last.price_warning, tone: "warn" });
  if (downloadError) notices.push({ text: `No CSV: ${downloadError}`, tone: "bad" });
  return notices;
}

/**
 * @param {SymbolEntry | null} entry
 * @param {boolean} isComposite
 */
function whyStale(entry, isComposite) {
  let cause = "no daemon is updating them";
  if (entry?.feed) cause = `the feed ${entry.feed} is not updating them`;
  if (entry?.feed && isComposite) cause = "members are not being updated";
  const age = entry?.age_seconds ? ` The newest bar closed ${formatAge(entry.age_seconds)} ago.` : "";
  return `These values are stale: ${cause}.${age}`;
}

/** @param {Member} first */
function makeMember({ symbol }) {
  const node = element("li");
  const button = element("button", symbol);
  const share = element("span");
  const flag = element("span", "missing", "badge warn");
  button.addEventListener("click", () => changeView({ symbol, prices: null }));
  node.append(button, share, flag);
  /** @param {Member} member */
  const fill = (member) => {
    update(share, member.share === null ? NONE : formatShare(member.share));
    if (member.missing) node.append(flag);
    else flag.remove();
  };
  return { node, fill };
}
