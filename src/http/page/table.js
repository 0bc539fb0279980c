// The table of symbols. The server searches, sorts and pages, so its size does not matter here.

import {
  NONE, api, byId, coalesced, decimalsFor, element, formatAge, formatCount, formatPrice, update,
} from "./common.js";

const PAGE_SIZE = 50;
const query = { search: "", sort: "symbol", order: "asc", offset: 0, limit: PAGE_SIZE };
const headings = [...document.querySelectorAll("th[data-sort]")];
const body = byId("rows");

let selected = null;
let handlers = null;

export function startTable(given) {
  handlers = given;
  byId("search").addEventListener("input", (event) => ask({ search: event.target.value }));
  byId("previous").addEventListener("click", () => ask({ offset: query.offset - PAGE_SIZE }));
  byId("next").addEventListener("click", () => ask({ offset: query.offset + PAGE_SIZE }));
  for (const heading of headings) {
    const sort = heading.dataset.sort;
    heading.addEventListener("click", () =>
      ask({ sort, order: query.sort === sort && query.order === "asc" ? "desc" : "asc" }));
  }
  body.addEventListener("click", (event) => {
    const row = event.target.closest("tr");
    if (row) handlers.onPick(row.dataset.symbol);
  });
}

export function markSelected(symbol) {
  selected = symbol;
  for (const row of body.rows) row.ariaCurrent = String(row.dataset.symbol === selected);
}

function ask(change) {
  Object.assign(query, change, { offset: Math.max(0, change.offset ?? 0) });
  byId("scroller").scrollTop = 0;
  refreshTable();
}

export const refreshTable = coalesced(async () => {
  const asked = { ...query };
  let page;
  try {
    page = await api("symbols", asked);
  } catch (error) {
    if (!body.rows.length) byId("list-empty").textContent = `No symbols: ${error.message}`;
    return;
  }
  if (!page.symbols.length && asked.offset > 0) ask({});
  else show(page, asked);
}, 200);

function show({ symbols, total, offset }, asked) {
  // Rows are reused, so that an update keeps the focus and does not swallow a click.
  while (body.rows.length > symbols.length) body.deleteRow(-1);
  symbols.forEach((latest, index) => fill(body.rows[index] ?? addRow(), latest));
  markSelected(selected);
  for (const heading of headings) {
    const direction = asked.order === "asc" ? "ascending" : "descending";
    heading.ariaSort = heading.dataset.sort === asked.sort ? direction : null;
  }

  const last = offset + symbols.length;
  byId("count").textContent =
    total ? `${formatCount(offset + 1)}–${formatCount(last)} of ${formatCount(total)}` : "";
  byId("previous").disabled = offset === 0;
  byId("next").disabled = last >= total;
  byId("list-empty").hidden = total > 0;
  byId("list-empty").textContent = asked.search
    ? `No symbol matches “${asked.search}”.`
    : "No symbols yet. They appear once this daemon leads a feed.";
  const first = symbols.find((latest) => latest.time !== null);
  if (first) handlers.onFirst(first.symbol);
}

function addRow() {
  const row = body.insertRow();
  headings.forEach(() => row.insertCell());
  row.cells[0].append(element("button"));
  return row;
}

function fill(row, latest) {
  const [name, price, vwap, distance, age, data] = row.cells;
  const decimals = decimalsFor(latest.tick_size, latest.price);
  row.dataset.symbol = latest.symbol;
  name.title = `${latest.symbol} on ${latest.feed}`;
  update(name.firstChild, latest.symbol);
  update(price, formatPrice(latest.price, decimals));
  update(vwap, formatPrice(latest.vwap, decimals));
  update(distance, formatDistance(latest.distance), latest.position ?? "");
  update(age, formatAge(latest.age_seconds), "muted");
  if (latest.complete) update(data, "ok", "muted");
  else update(data, latest.time === null ? "none" : "gaps", "warn");
}

function formatDistance(sigmas) {
  if (sigmas === null) return NONE;
  const sign = sigmas > 0 ? "+" : sigmas < 0 ? "−" : "";
  return `${sign}${Math.abs(sigmas).toFixed(2)}σ`;
}
