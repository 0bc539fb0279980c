// Formats prices and other numbers, and decides how many digits they get.

export const NONE = "–";

/** A price of more ticks than this has no real tick size, only the least that its format can hold. */
const MOST_TICKS = 1e8;
const MOST_DECIMALS = 20;

/**
 * Returns the decimals that show a positive number with this many significant digits.
 * @param {number} number
 * @param {number} digits
 */
export function decimalsOfDigits(number, digits) {
  const exponent = Number(number.toExponential(6).split("e")[1]);
  return Math.min(MOST_DECIMALS, Math.max(0, digits - 1 - exponent));
}

/**
 * Returns the decimals of a traded price: those of the tick size, or of six digits where none is known.
 * @param {number | null} tickSize
 * @param {number | null} price
 */
export function priceDecimals(tickSize, price) {
  if (tickSize && (price ?? 0) / tickSize <= MOST_TICKS) {
    const [digits = ""] = Number(tickSize.toPrecision(12)).toExponential().split("e");
    return decimalsOfDigits(tickSize, digits.replace(".", "").length);
  }
  return price ? Math.max(2, decimalsOfDigits(price, 6)) : 2;
}

/**
 * Returns the decimals of an average or a band. These lie between the ticks, so they get at least five
 * digits, and as many more as show three digits of σ. Ten digits are the most, since a tinier σ is noise.
 * @param {number | null} tickSize
 * @param {number | null} price
 * @param {number | null} sigma
 */
export function averageDecimals(tickSize, price, sigma) {
  const ofPrice = priceDecimals(tickSize, price);
  if (!price) return ofPrice;
  const ofSigma = sigma && sigma > price * 1e-12 ? decimalsOfDigits(sigma, 3) : 0;
  return Math.max(ofPrice, decimalsOfDigits(price, 5), Math.min(ofSigma, decimalsOfDigits(price, 10)));
}

/** @type {Intl.NumberFormat[]} */
const priceFormats = [];

/**
 * @param {number | null | undefined} price
 * @param {number} decimals
 */
export function formatPrice(price, decimals) {
  const format = (priceFormats[decimals] ??= new Intl.NumberFormat("en-US", {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  }));
  return price == null ? NONE : format.format(price);
}

export const formatCount = new Intl.NumberFormat("en-US").format;

export const formatVolume = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 }).format;

export const formatShare = new Intl.NumberFormat("en-US", { style: "percent", minimumFractionDigits: 1 }).format;

/**
 * Returns a count with its noun, such as "1 bar" or "2 bars".
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number | null} sigmas */
export function formatDistance(sigmas) {
  if (sigmas === null) return NONE;
  const sign = sigmas > 0 ? "+" : sigmas < 0 ? "−" : "";
  return `${sign}${Math.abs(sigmas).toFixed(2)}σ`;
}
