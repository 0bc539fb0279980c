// Reads the style sheet's colours, which depend on the light or dark theme.

/** @param {string} name */
export const styleValue = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

/**
 * @param {string} name The name of a colour that is written as `#rrggbb`.
 * @param {number} opacity
 */
export function faded(name, opacity) {
  const channels = (styleValue(name).match(/\w\w/g) ?? []).map((hex) => parseInt(hex, 16));
  return `rgba(${channels}, ${opacity})`;
}
