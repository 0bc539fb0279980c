// WebAssembly would turn null into 0 and "1,5" into NaN without a word, so types are checked here.

type Column = ArrayLike<number>;

function wrongType(name: string, value: unknown, expected: string): TypeError {
  const found = value === null || value === undefined ? String(value) : `of type ${typeof value}`;
  return new TypeError(`${name} is ${found}: expected ${expected}`);
}

export function number(name: string, value: unknown): number {
  if (typeof value !== "number") throw wrongType(name, value, "a number");
  return value;
}

export function text(name: string, value: unknown): string {
  if (typeof value !== "string") throw wrongType(name, value, "a string");
  return value;
}

export function millis(name: string, value: unknown): number {
  if (value instanceof Date) return value.getTime();
  if (typeof value !== "number") throw wrongType(name, value, "a Date or milliseconds since 1970");
  return value;
}

export function period(value: unknown): number {
  const bars = number("period", value);
  if (Number.isInteger(bars) && bars >= 1 && bars < 2 ** 31) return bars;
  throw new RangeError(`period is ${bars}: expected a whole number of bars, at least 1`);
}

export function multiplier(value: unknown): number {
  const sigmas = number("multiplier", value);
  if (Number.isFinite(sigmas) && sigmas >= 0) return sigmas;
  throw new RangeError(`multiplier is ${sigmas}: expected 0 or more`);
}

export function column(name: string, values: ArrayLike<unknown>, read = number): Float64Array {
  if (values instanceof Float64Array) return values;
  if (typeof values !== "object" || !Number.isInteger(values?.length)) throw wrongType(name, values, "an array");
  const numbers = new Float64Array(values.length);
  for (let row = 0; row < numbers.length; row++) {
    const value = values[row];
    numbers[row] = typeof value === "number" ? value : read(`row ${row}: ${name}`, value);
  }
  return numbers;
}

export function bar(high: number, low: number, close: number, volume: number, quoteVolume?: number) {
  const quote = quoteVolume === undefined ? undefined : number("quoteVolume", quoteVolume);
  return [number("high", high), number("low", low), number("close", close), number("volume", volume), quote] as const;
}

export function columns(high: Column, low: Column, close: Column, volume: Column, quoteVolume?: Column) {
  const quote = quoteVolume === undefined ? undefined : column("quoteVolume", quoteVolume);
  return [column("high", high), column("low", low), column("close", close), column("volume", volume), quote] as const;
}

/** A misspelt option must not leave its default in force. */
export function checkOptions(options: object, known: string[]): void {
  if (typeof options !== "object" || options === null) throw wrongType("options", options, "an object");
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw new TypeError(`${unknown} is no option: expected one of ${known.join(", ")}`);
}
