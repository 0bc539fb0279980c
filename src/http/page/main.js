// Wires the page together: the address names the symbol, and events say when to ask again.

import { changeAddress, readAddress } from "./address.js";
import { api, apiUrl, byId, coalesced, element, formatAge, formatCount, update } from "./common.js";
import { refreshDetail, showAddress } from "./detail.js";
import { EventStream } from "./events.js";
import { refreshTable, markSelected, startTable } from "./table.js";

const POLL_INTERVAL = 3000;

let selected = null;
let events = null;
let isReachable = true;

function showLink() {
  const [text, tone] = !isReachable
    ? ["Disconnected", "bad"]
    : events?.isOpen
      ? ["Live", "good"]
      : ["Polling", "warn"];
  update(byId("link"), text, `status ${tone}`);
  document.body.classList.toggle("offline", !isReachable);
  byId("offline").hidden = isReachable;
}

function feedChip(feed) {
  const tone = !feed.ready ? "bad" : feed.warnings.length ? "warn" : "good";
  const facts = feed.role === "active" ? [] : [feed.role];
  if (feed.role === "active") {
    facts.push(`${formatCount(feed.symbols)} ${feed.symbols === 1 ? "symbol" : "symbols"}`);
    if (feed.newest_bar_age_seconds !== null) {
      facts.push(`last bar ${formatAge(feed.newest_bar_age_seconds)} ago`);
    }
  }
  const chip = element("li", "", `status ${tone}`);
  chip.append(element("b", feed.name), element("span", facts.join(" · "), "muted"));
  return chip;
}

function feedNotes(feed) {
  const note = (tone) => (text) => element("li", `${feed.name}: ${text}`, `notice ${tone}`);
  return [...feed.problems.map(note("bad")), ...feed.warnings.map(note("warn"))];
}

const refreshFeeds = coalesced(async () => {
  try {
    const { feeds } = await api("feeds");
    byId("feeds").replaceChildren(...feeds.map(feedChip));
    byId("notes").replaceChildren(...feeds.flatMap(feedNotes));
    isReachable = true;
  } catch {
    if (isReachable) {
      const since = new Date().toLocaleTimeString();
      byId("offline").textContent =
        `vwapd has not answered since ${since}. What you see is old. Trying again…`;
    }
    isReachable = false;
  }
  showLink();
}, 500);

function refreshOverview() {
  refreshFeeds();
  refreshTable();
}

/** A hidden tab gives its stream up, because browsers allow only six to one host. */
function listen() {
  events?.close();
  events = null;
  if (document.hidden) return;
  events = new EventStream(apiUrl("events", selected ? { symbol: selected } : { rows: false }), {
    commit: refreshOverview,
    row: refreshDetail,
    lagged: refreshDetail,
    error: refreshFeeds,
    open() {
      refreshOverview();
      refreshDetail();
    },
  });
}

function poll() {
  if (document.hidden) return;
  refreshOverview();
  if (events?.hasEnded) listen();
  refreshDetail({ onlyIfStale: events?.isOpen });
}

function followAddress() {
  const address = readAddress();
  const isOtherSymbol = address.symbol !== selected;
  selected = address.symbol;
  document.title = selected ? `${selected} · vwapd` : "vwapd";
  markSelected(selected);
  showAddress(address);
  if (isOtherSymbol || !events) listen();
}

startTable({
  onPick(symbol) {
    changeAddress({ symbol, date: null, anchor: null, span: null });
    byId("detail").scrollIntoView({ block: "nearest", behavior: "smooth" });
  },
  onFirst(symbol) {
    if (!selected) location.replace(`#${new URLSearchParams({ symbol })}`);
  },
});
addEventListener("hashchange", followAddress);
document.addEventListener("visibilitychange", listen);
setInterval(poll, POLL_INTERVAL);
followAddress();
refreshOverview();
