// The public classes. Every number comes from the WebAssembly module.

import { initSync, Session, State } from "../build/core.js";
import wasm from "../build/core.wasm";
import * as check from "./arguments.js";

initSync({ module: wasm });

/** An array or a typed array, with one value for each bar. */
export type Column = ArrayLike<number>;
/** When a bar opened: a Date, or milliseconds since 1970. */
export type Instant = number | Date;

export interface RollingOptions {
  /** A bar's price: (high + low + close) / 3 (the default), its close, or quote volume / volume. */
  price?: "typical" | "close" | "traded";
}

export interface VWAPOptions extends RollingOptions {
  /** How σ is measured: "running" (the default) as in the usual pandas recipe, or "weighted" as in TradingView. */
  bands?: "running" | "weighted";
}

export interface SessionOptions extends VWAPOptions {
  /** An IANA name. The default is "UTC". */
  timezone?: string;
  /** Local time as HH:MM. The default is "00:00". */
  sessionStart?: string;
  /** "XNYS", "weekdays", or the content of a calendar file. */
  calendar?: string;
  /** Gives this anchor's VWAP, such as "rth" or "week", in place of the session's. */
  anchor?: string;
  /** Gives the daemon's rolling VWAP of this many bars in place of the session's. */
  rolling?: number;
}

/** One value for each bar, with NaN where there is none. */
export interface Bands {
  vwap: Float64Array;
  sigma: Float64Array;
  upper: Float64Array;
  lower: Float64Array;
}

/** What a state in the module offers besides adding bars. */
interface Core {
  cell(index: number, multiplier: number): number | undefined;
  reset(): void;
  warmup_period(): number;
  free(): void;
}

const CELL = { vwap: 0, sigma: 1, upper: 2, lower: 3 };

function orNull(value: number | undefined): number | null {
  return value === undefined || Number.isNaN(value) ? null : value;
}

function split(cells: Float64Array): Bands {
  const rows = cells.length / 4;
  const part = (index: number) => cells.slice(index * rows, (index + 1) * rows);
  return { vwap: part(CELL.vwap), sigma: part(CELL.sigma), upper: part(CELL.upper), lower: part(CELL.lower) };
}

abstract class Indicator {
  readonly #core: Core;

  protected constructor(core: Core) {
    this.#core = core;
  }

  /** The VWAP as of the last bar. */
  get value(): number | null {
    return orNull(this.#core.cell(CELL.vwap, 0));
  }

  /** The standard deviation as of the last bar. */
  get sigma(): number | null {
    return orNull(this.#core.cell(CELL.sigma, 0));
  }

  /** The band this many σ above the VWAP. */
  upper(multiplier = 1): number | null {
    return orNull(this.#core.cell(CELL.upper, check.multiplier(multiplier)));
  }

  /** The band this many σ below the VWAP. */
  lower(multiplier = 1): number | null {
    return orNull(this.#core.cell(CELL.lower, check.multiplier(multiplier)));
  }

  /** Whether there is a value. */
  isReady(): boolean {
    return this.value !== null;
  }

  /** The fewest bars that give a value. */
  warmupPeriod(): number {
    return this.#core.warmup_period();
  }

  /** Forgets all bars. */
  reset(): void {
    this.#core.reset();
  }

  /** Releases the memory now, as the garbage collector would later. The object is then unusable. */
  free(): void {
    this.#core.free();
  }
}

abstract class UntimedIndicator extends Indicator {
  readonly #state: State;

  protected constructor(state: Core) {
    super(state);
    this.#state = state as State;
  }

  /** Adds the next bar, and returns the VWAP. */
  update(high: number, low: number, close: number, volume: number, quoteVolume?: number): number | null {
    return orNull(this.#state.update(...check.bar(high, low, close, volume, quoteVolume)));
  }

  /** Adds the bars, and returns the VWAP as of each, with NaN where there is none. */
  batch(high: Column, low: Column, close: Column, volume: Column, quoteVolume?: Column): Float64Array {
    return this.#state.batch(...check.columns(high, low, close, volume, quoteVolume));
  }

  /** As `batch`, with σ and one pair of bands. */
  batchBands(high: Column, low: Column, close: Column, volume: Column, multiplier = 1, quoteVolume?: Column): Bands {
    const columns = check.columns(high, low, close, volume, quoteVolume);
    return split(this.#state.batch(...columns, check.multiplier(multiplier)));
  }
}

/** VWAP of every bar since the last `reset`. It has no value until some volume has traded. */
export class VWAP extends UntimedIndicator {
  constructor(options: VWAPOptions = {}) {
    check.checkOptions(options, ["bands", "price"]);
    const { bands = "running", price = "typical" } = options;
    super(State.cumulative(check.text("bands", bands), check.text("price", price)));
  }
}

/** VWAP of the last `period` bars. It has no value before the window is full, or while it holds no volume. */
export class RollingVWAP extends UntimedIndicator {
  constructor(period: number, options: RollingOptions = {}) {
    check.checkOptions(options, ["price"]);
    super(State.rolling(check.period(period), check.text("price", options.price ?? "typical")));
  }
}

/** VWAP that starts afresh with each session. Bars must come oldest first, each one once. */
export class SessionVWAP extends Indicator {
  readonly #session: Session;

  constructor(options: SessionOptions = {}) {
    check.checkOptions(options, ["timezone", "sessionStart", "calendar", "bands", "price", "anchor", "rolling"]);
    const { anchor, rolling } = options;
    if (anchor !== undefined && rolling !== undefined) throw new RangeError("expected anchor or rolling, not both");
    const session = new Session(
      check.text("timezone", options.timezone ?? "UTC"),
      check.text("sessionStart", options.sessionStart ?? "00:00"),
      check.text("calendar", options.calendar ?? "none"),
      check.text("bands", options.bands ?? "running"),
      check.text("price", options.price ?? "typical"),
      anchor === undefined ? undefined : check.text("anchor", anchor),
      rolling === undefined ? undefined : String(rolling),
    );
    super(session);
    this.#session = session;
  }

  /** The date of the last bar's session, as YYYY-MM-DD. */
  get sessionDate(): string | null {
    return this.#session.date() ?? null;
  }

  /** Adds the next bar, and returns the VWAP. */
  update(time: Instant, high: number, low: number, close: number, volume: number, quoteVolume?: number): number | null {
    const bar = check.bar(high, low, close, volume, quoteVolume);
    return orNull(this.#session.update(check.millis("time", time), ...bar));
  }

  /** Adds the bars, and returns the VWAP as of each, with NaN where there is none. */
  batch(
    time: ArrayLike<Instant>,
    high: Column,
    low: Column,
    close: Column,
    volume: Column,
    quoteVolume?: Column,
  ): Float64Array {
    return this.batchBands(time, high, low, close, volume, 1, quoteVolume).vwap;
  }

  /** As `batch`, with σ and one pair of bands. */
  batchBands(
    time: ArrayLike<Instant>,
    high: Column,
    low: Column,
    close: Column,
    volume: Column,
    multiplier = 1,
    quoteVolume?: Column,
  ): Bands {
    const times = check.column("time", time, check.millis);
    const columns = check.columns(high, low, close, volume, quoteVolume);
    return split(this.#session.batch(times, ...columns, check.multiplier(multiplier)));
  }
}
