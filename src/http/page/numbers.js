// Formats prices and other numbers, and decides how many digits they get.

export const NONE = "–";

/** If a price is more ticks than this, the stated tick size is only the venue's smallest digit, and is ignored. */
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
 * Returns the decimals of the tick size, or null if no real tick size is known.
 * @param {number | null} tickSize
 * @param {number | null} price
 */
function tickDecimals(tickSize, price) {
  if (!tickSize || (price ?? 0) / tickSize > MOST_TICKS) return null;
  const [digits = ""] = Number(tickSize.toPrecision(12)).toExponential().split("e");
  return decimalsOfDigits(tickSize, digits.replace(".", "").length);
}

/**
 * Returns the decimals of traded prices, and of averages and bands.
 *
 * Averages lie between the ticks, so they get at least five digits, and as many more as show three digits
 * of σ. Ten digits are the most, since a tinier σ is noise. Without a tick size, prices get as many digits as
 * averages, and both get at least six.
 * @param {number | null} tickSize
 * @param {number | null} price
 * @param {number | null} sigma
 */
export function decimalsFor(tickSize, price, sigma) {
  const ofTick = tickDecimals(tickSize, price);
  let ofAverages = ofTick ?? 2;
  if (price) {
    const ofSigma = sigma && sigma > price * 1e-12 ? decimalsOfDigits(sigma, 3) : 0;
    const least = decimalsOfDigits(price, ofTick === null ? 6 : 5);
    ofAverages = Math.max(ofAverages, least, Math.min(ofSigma, decimalsOfDigits(price, 10)));
  }
  return { ofPrices: ofTick ?? ofAverages, ofAverages };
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
  const size = Math.abs(sigmas).toFixed(2);
  const sign = Number(size) === 0 ? "" : sigmas > 0 ? "+" : "−";
  return `${sign}${size}σ`;
}
