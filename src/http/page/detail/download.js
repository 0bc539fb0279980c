// Downloads the minute records of the chart's sessions, as `vwapd export` writes them. With an anchor, each
// record also gets the anchored VWAP.

/** @import { Point } from "../api/replies.js" */
/** @import { Scene } from "../chart/scene.js" */

import { outcomeOf, request } from "../api/requests.js";
import { fetchAnchored } from "../chart/data.js";
import { bandsOf } from "../chart/lines.js";
import { element } from "../dom.js";
import { setState, state } from "../state.js";
import { toMinute } from "../time.js";

const DOWNLOAD_LIMITS = { timeout: 120_000 };
/** Matches one record of a CSV, whose quoted cells may hold line ends. */
const CSV_RECORD = /(?:[^"\n]+|"[^"]*")+/g;

/** @param {Scene} scene */
export async function downloadRecords(scene) {
  if (state.isDownloading) return;
  setState({ isDownloading: true, downloadError: null });
  const { value: table, error } = await outcomeOf(fetchTable(scene));
  setState({ isDownloading: false, downloadError: error });
  if (table === null) return;

  const { symbol, date } = scene.data.last;
  const link = element("a");
  link.href = URL.createObjectURL(new Blob([table], { type: "text/csv" }));
  link.download = `${symbol.replace(/[^\p{L}\p{N}]+/gu, "-")}_${date}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** @param {string} record A record starts with its time. */
const minuteOf = (record) => toMinute(record.slice(0, record.indexOf(",")));

/** @param {Scene} scene */
async function fetchTable({ data: { sessions, last }, view: { anchor } }) {
  const { symbol } = last;
  const dates = { from: (sessions[0] ?? last).date, to: last.date };
  const table = await (await request("records", { symbol, ...dates }, DOWNLOAD_LIMITS)).text();
  if (anchor === null) return table;

  // The anchored values are fetched after the records, so that the newest record has a value too.
  const [header = "", ...records] = table.match(CSV_RECORD) ?? [];
  const first = records[0];
  const newest = records.at(-1);
  if (!first || !newest || anchor > minuteOf(newest)) return table;
  const { points } = await fetchAnchored(symbol, anchor, [minuteOf(first), minuteOf(newest) + 1], DOWNLOAD_LIMITS);
  return withAnchoredValues(header, records, points);
}

/**
 * @param {string} header
 * @param {string[]} records
 * @param {Point[]} points
 */
function withAnchoredValues(header, records, points) {
  const multiples = bandsOf(points.at(-1)).map((band) => band.sigmas);
  const bandKeys = ["upper", "lower"].flatMap((side) =>
    multiples.map((sigmas) => /** @type {const} */ (`vwap_${side}_${sigmas}sd`)),
  );
  const names = ["vwap", ...bandKeys, "vwap_position", "vwap_complete"].map((key) => `anchored_${key}`);
  const pointAt = new Map(points.map((point) => [toMinute(point.time), point]));
  const rows = records.map((record) => {
    const point = pointAt.get(minuteOf(record));
    return [record, point?.vwap, ...bandKeys.map((key) => point?.[key]), point?.position, point?.complete];
  });
  return [[header, ...names], ...rows].map((cells) => `${cells.join(",")}\n`).join("");
}
