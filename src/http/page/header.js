// Draws the header: each feed's health, and whether data flows.

/** @import { Feed } from "./api/replies.js" */
/** @import { Notice } from "./dom.js" */
/** @import { State } from "./state.js" */

import { byId, element, keyedChildren, noticeList, update } from "./dom.js";
import { counted } from "./numbers.js";
import { formatAge } from "./time.js";

const showNotices = noticeList(byId("notes"));
const showFeeds = keyedChildren(byId("feeds"), (/** @type {Feed} */ feed) => feed.name, makeChip);

/** @param {State} state */
export function drawHeader(state) {
  const { text, tone } = flowOf(state);
  update(byId("link"), text, `status ${tone}`);
  showFeeds(state.feeds ?? []);
  showNotices((state.feeds ?? []).flatMap(noticesOf));

  const { lostAt } = state;
  document.body.classList.toggle("offline", lostAt !== null);
  byId("offline").hidden = lostAt === null;
  if (lostAt) {
    const since = lostAt.toLocaleTimeString();
    update(byId("offline"), `vwapd has not answered since ${since}. What you see is old. Trying again…`, "notice bad");
  }
}

/**
 * Says "Live" only while bars flow from every venue through the daemon to this page.
 * @param {State} state
 * @returns {Notice}
 */
function flowOf({ feeds, lostAt, hasEvents }) {
  if (lostAt) return { text: "Disconnected", tone: "bad" };
  if (!feeds) return { text: "Connecting", tone: "muted" };
  const ofVenues = feeds.filter((feed) => feed.venue !== "composite");
  const own = ofVenues.filter((feed) => feed.role !== "standby");
  if (ofVenues.length && !own.length) return { text: "Standby", tone: "muted" };
  if (!own.some((feed) => feed.flowing)) return { text: "No data", tone: "bad" };
  if (!own.every((feed) => feed.flowing && feed.connections >= feed.connections_wanted)) {
    return { text: "Partly live", tone: "warn" };
  }
  return hasEvents ? { text: "Live", tone: "good" } : { text: "Polling", tone: "warn" };
}

/** @param {Feed} first */
function makeChip(first) {
  const node = element("li");
  const facts = element("span");
  node.append(element("b", first.name), facts);
  /** @param {Feed} feed */
  const fill = (feed) => {
    node.className = `status ${!feed.ready ? "bad" : feed.warnings.length ? "warn" : "good"}`;
    update(facts, factsOf(feed), "muted");
  };
  return { node, fill };
}

/** @param {Feed} feed */
function factsOf({ role, symbols, newest_bar_age_seconds: age }) {
  if (role !== "active") return role;
  return counted(symbols, "symbol") + (age === null ? "" : ` · last bar ${formatAge(age)} ago`);
}

/**
 * @param {Feed} feed
 * @returns {Notice[]}
 */
function noticesOf({ name, problems, warnings }) {
  return [
    ...problems.map((problem) => ({ text: `${name}: ${problem}`, tone: "bad" })),
    ...warnings.map((warning) => ({ text: `${name}: ${warning}`, tone: "warn" })),
  ];
}
