// The table of symbols. The server searches, sorts and pages, so the number of symbols does not matter here.

/** @import { View } from "./address.js" */
/** @import { SymbolEntry } from "./api/replies.js" */
/** @import { State } from "./state.js" */

import { outcomeOf } from "./api/requests.js";
import { buttonById, byId, element, inputById, keyedChildren, noticeList, onClick, update } from "./dom.js";
import { fetchList } from "./loading.js";
import { changeView, endGesture, openSymbol } from "./navigation.js";
import { counted, decimalsFor, formatCount, formatDistance, formatPrice } from "./numbers.js";
import { describeProblem } from "./problem.js";
import { state } from "./state.js";
import { formatAge } from "./time.js";

/**
 * @typedef {object} TableRow
 * @property {SymbolEntry} entry
 * @property {boolean} isStale
 * @property {boolean} isSelected
 * @property {boolean} isTabStop The Tab key stops at one row only, and the arrow keys reach the others.
 */

/** A name of more characters than this may wrap. */
const LONGEST_UNBROKEN_NAME = 16;

const body = byId("rows");
const search = inputById("search");
const headings = [...document.querySelectorAll("th")];
const showRows = keyedChildren(body, (/** @type {TableRow} */ row) => row.entry.symbol, makeRow);
const showNotices = noticeList(byId("list-notes"));

export function startTable() {
  search.addEventListener("input", () => changeList({ search: search.value }, "search"));
  search.addEventListener("blur", endGesture);
  search.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && !event.isComposing) openFirstMatch();
    if (event.key === "ArrowDown") focusRow(0, event);
  });
  body.addEventListener("keydown", moveFocus);
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target instanceof HTMLInputElement) return;
    event.preventDefault();
    search.focus();
    search.select();
  });
  onClick("beyond", () => changeList({ beyond: !state.view.beyond }));
  onClick("previous", () => changeList({ page: state.view.page - 1 }));
  onClick("next", () => changeList({ page: state.view.page + 1 }));
  for (const heading of headings) {
    heading.addEventListener("click", () => {
      const sort = heading.dataset.sort ?? null;
      const isAscending = sortedColumn(state.view) === sort && state.view.order === "asc";
      changeList({ sort, order: isAscending ? "desc" : "asc" });
    });
  }
}

/**
 * @param {Partial<View>} change
 * @param {string | null} gesture
 */
function changeList(change, gesture = null) {
  changeView({ page: 1, ...change }, gesture);
  byId("scroller").scrollTop = 0;
}

/** @param {View} view */
const sortedColumn = ({ sort, search }) => sort ?? (search ? null : "symbol");

/** Asks the daemon, because the table may still show the matches of an earlier text. */
async function openFirstMatch() {
  const { view } = state;
  const { value } = await outcomeOf(fetchList({ ...view, page: 1 }));
  const first = value?.symbols[0];
  if (first && state.view.search === view.search) pick(first.symbol);
}

/** @param {string} symbol */
function pick(symbol) {
  openSymbol(symbol);
  byId("detail").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

/** @param {KeyboardEvent} event */
function moveFocus(event) {
  const index = [...body.children].findIndex((row) => row.contains(document.activeElement));
  if (event.key === "ArrowDown") focusRow(index + 1, event);
  if (event.key === "ArrowUp") focusRow(index - 1, event);
  if (event.key === "Home") focusRow(0, event);
  if (event.key === "End") focusRow(body.children.length - 1, event);
}

/**
 * @param {number} index The search box comes before the first row.
 * @param {KeyboardEvent} event
 */
function focusRow(index, event) {
  event.preventDefault();
  if (index < 0) search.focus();
  else body.children[index]?.querySelector("button")?.focus();
}

/** @param {State} state */
export function drawTable({ view, list, lostAt }) {
  if (search.value !== view.search) search.value = view.search;
  byId("beyond").ariaPressed = String(view.beyond);
  for (const heading of headings) {
    const direction = view.order === "asc" ? "ascending" : "descending";
    heading.ariaSort = heading.dataset.sort === sortedColumn(view) ? direction : null;
  }
  if (!list) return;

  const { symbols = [], total = 0, offset = 0, database_error: databaseError } = list.value ?? {};
  const tabStop = symbols.find((entry) => entry.symbol === view.symbol) ?? symbols[0];
  showRows(
    symbols.map((entry) => ({
      entry,
      isStale: entry.stale || list.error !== null || lostAt !== null,
      isSelected: entry.symbol === view.symbol,
      isTabStop: entry === tabStop,
    })),
  );
  const last = offset + symbols.length;
  update(byId("count"), total ? `${formatCount(offset + 1)}–${formatCount(last)} of ${formatCount(total)}` : "");
  buttonById("previous").disabled = view.page === 1;
  buttonById("next").disabled = last >= total;
  byId("list-empty").hidden = total > 0 || !list.value;
  update(byId("list-empty"), whyEmpty(list.view), "empty");

  const notices = [];
  if (list.error && !lostAt) notices.push({ text: `The list is not updating: ${list.error}`, tone: "bad" });
  if (databaseError) notices.push({ text: `Stored symbols may be absent or old (${databaseError}).`, tone: "warn" });
  showNotices(notices);
}

/** @param {View} view */
function whyEmpty({ search, beyond }) {
  if (search) return `No symbol ${beyond ? "beyond 2σ " : ""}matches “${search}”.`;
  return beyond ? "No symbol is beyond 2σ." : "No symbols yet. They appear once a feed runs or bars are imported.";
}

/** @param {TableRow} first */
function makeRow({ entry: { symbol } }) {
  const node = element("tr");
  const button = element("button", symbol, symbol.length > LONGEST_UNBROKEN_NAME ? "long" : "");
  const remark = element("small");
  const name = node.insertCell();
  name.append(button, remark);
  const price = node.insertCell();
  const vwap = node.insertCell();
  const distance = node.insertCell();
  const age = node.insertCell();
  const data = node.insertCell();
  node.addEventListener("click", () => pick(symbol));

  /** @param {TableRow} row */
  const fill = ({ entry, isStale, isSelected, isTabStop }) => {
    node.ariaCurrent = String(isSelected);
    node.classList.toggle("stale", isStale);
    button.tabIndex = isTabStop ? 0 : -1;
    button.title = entry.feed ? `${symbol} on ${entry.feed}` : `${symbol}, from the database`;
    update(remark, remarksOn(entry).join(" · "), "warn");
    remark.title = entry.problem ? describeProblem(entry.problem) : "";
    const decimals = decimalsFor(entry.tick_size, entry.price ?? entry.vwap, entry.sigma);
    update(price, formatPrice(entry.price, decimals.ofPrices));
    update(vwap, formatPrice(entry.vwap, decimals.ofAverages));
    update(distance, formatDistance(entry.distance), isStale ? "" : (entry.position ?? ""));
    update(age, formatAge(entry.age_seconds), "muted");
    if (entry.time === null) update(data, "none", "warn");
    else if (isStale) update(data, "stale", "warn");
    else if (entry.complete) update(data, "ok", "muted");
    else update(data, "gaps", "warn");
  };
  return { node, fill };
}

/**
 * Returns the cause of the symbol's problem, and the unusual bars that its session's VWAP counts.
 * @param {SymbolEntry} entry
 */
function remarksOn({ problem, rows }) {
  const { outliers, overrides } = rows.find((row) => row.indicator_type === "vwap")?.metadata ?? {};
  const remarks = problem ? [problem.cause] : [];
  if (outliers) remarks.push(counted(outliers, "outlier"));
  if (overrides) remarks.push(counted(overrides, "override"));
  return remarks;
}
