// What the page shows is in its address, so that a link shows the same.

import { toMinute, toTime } from "./common.js";

const MOST_DAYS = 31;

const parameters = () => new URLSearchParams(location.hash.slice(1));

/** Instants are minutes since 1970. What cannot be read is null. */
export function readAddress() {
  const given = parameters();
  const minute = (key, round) => {
    const minute = round(toMinute(given.get(key)?.replace(" ", "+")));
    return minute >= 0 ? minute : null;
  };
  const [from, to] = [minute("from", Math.ceil), minute("to", Math.floor)];
  return {
    symbol: given.get("symbol") || null,
    date: given.get("date") || null,
    days: Math.min(Math.max(parseInt(given.get("days"), 10) || 1, 1), MOST_DAYS),
    anchor: minute("anchor", Math.ceil),
    span: from !== null && to > from ? [from, to] : null,
  };
}

/** Takes the keys of `readAddress`. Null removes one. */
export function changeAddress(change) {
  const { symbol, date, days, anchor, span } = { ...readAddress(), ...change };
  const [from, to] = (span ?? []).map(toTime);
  const values = {
    symbol, date, days: days > 1 ? days : null, anchor: anchor === null ? null : toTime(anchor), from, to,
  };
  const given = new URLSearchParams(Object.entries(values).filter(([, value]) => value != null));
  location.hash = given.toString().replaceAll("%3A", ":");
}
