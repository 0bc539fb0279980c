// The parts of the API's replies that the page reads. `/api/v1/openapi.json` describes them in full.
// This file holds only types, so the browser never loads it.

/**
 * @typedef {object} Feed
 * @property {string} name
 * @property {string} venue
 * @property {"starting" | "active" | "standby"} role
 * @property {boolean} ready
 * @property {boolean} flowing
 * @property {string[]} problems
 * @property {string[]} warnings
 * @property {number} connections
 * @property {number} connections_wanted
 * @property {number} symbols
 * @property {number | null} newest_bar_age_seconds
 */

/**
 * @typedef {object} Problem
 * @property {string} cause
 * @property {string} since
 * @property {number} missing_minutes
 * @property {string} detail
 * @property {string} advice
 */

/**
 * @typedef {object} SymbolEntry
 * @property {string} symbol
 * @property {string | null} feed
 * @property {string | null} time
 * @property {string | null} date
 * @property {number | null} age_seconds
 * @property {number | null} price
 * @property {number | null} vwap
 * @property {number | null} sigma
 * @property {number | null} distance
 * @property {string | null} position
 * @property {boolean} complete
 * @property {boolean} stale
 * @property {Problem | null} problem
 * @property {number | null} tick_size
 * @property {{ indicator_type: string, metadata: { outliers?: number, overrides?: number } }[]} rows
 */

/**
 * @typedef {object} SymbolPage
 * @property {number} total
 * @property {number} offset
 * @property {SymbolEntry[]} symbols
 * @property {string | null} database_error
 */

/**
 * A VWAP with its bands, whose keys depend on the feed's settings.
 * @typedef {{ vwap: number | null, complete: boolean, position?: string | null }
 *   & { [band: `vwap_${string}sd`]: number | null }} Value
 */

/** @typedef {{ open: number, high: number, low: number, close: number, volume: number }} Ohlcv */

/** @typedef {Ohlcv & Value & { time: string, indicators: Record<string, Value> }} Point */

/**
 * @typedef {object} Revision
 * @property {string} symbol
 * @property {string} time
 * @property {string} changed_at
 * @property {string} cause
 * @property {string | null} reason
 * @property {number | null} old_close
 * @property {number | null} new_close
 */

/** @typedef {{ time: string, direction: "up" | "down", value: number }} Crossing */

/** @typedef {Crossing & { indicator_type: string, level: string }} WebhookEvent */

/**
 * @typedef {object} Session
 * @property {string} symbol
 * @property {string} date
 * @property {string} timezone
 * @property {string} start
 * @property {string} end
 * @property {string} band_method
 * @property {number | null} tick_size
 * @property {(Value & { date: string }) | null} previous
 * @property {boolean} complete
 * @property {boolean} closed
 * @property {{ start: string, end: string }[]} missing
 * @property {string[]} outliers
 * @property {string[]} overrides
 * @property {Revision[]} revisions
 * @property {{ symbol: string, share: number | null, missing: boolean }[]} members
 * @property {string | null} price_warning
 * @property {Crossing[]} crossings
 * @property {Point[]} points
 */

/** @typedef {{ points: Point[], complete: boolean }} AnchoredSeries */

/** @typedef {Value & { sigma: number | null, volume: number, bars: number }} SpanValue */

/**
 * The reply of each route that the page reads as JSON.
 * @typedef {object} Replies
 * @property {{ feeds: Feed[] }} feeds
 * @property {SymbolPage} symbols
 * @property {Session & AnchoredSeries} series A request with `from` gets only an `AnchoredSeries`.
 * @property {SpanValue} vwap
 * @property {{ crossings: WebhookEvent[] }} crossings
 */

export {};
