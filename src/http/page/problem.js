// Words a symbol's problem as `vwapd status` does.

/** @import { Problem } from "./api/replies.js" */

/** @param {Problem} problem */
export function describeProblem({ cause, since, detail, missing_minutes: minutes, advice }) {
  const missing = minutes > 0 ? ` Missing: ${minutes} min.` : "";
  return `${cause}, since ${since}: ${detail.replace(/\.$/, "")}.${missing} ${advice}`;
}
