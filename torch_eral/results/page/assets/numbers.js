// Numbers as people read them.

import { clamp } from "./dom.js";

export const isNumber = (value) => typeof value === "number";

export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** The least and the greatest of the numbers among `values`; null if there is none. */
export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (isNumber(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return low <= high ? [low, high] : null;
}

/** The least of 1, 2 and 5 times a power of ten that is at least `size`. */
export function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= size * (1 - 1e-9));
}

/** The nearest multiple of `step`, without the digits that binary arithmetic adds. */
export const snap = (value, step) => Number((Math.round(value / step) * step).toPrecision(15));

/** A number with all the digits it has. */
export function exactly(value) {
  const size = Math.abs(value);
  const extreme = size !== 0 && (size < 1e-4 || size >= 1e9);
  const scientific = value.toExponential().replace("e+", "e");
  return extreme && scientific.length < String(value).length ? scientific : String(value);
}

export function rounded(value, digits) {
  const size = Math.abs(value);
  if (size === 0) return "0";
  const extreme = size < 1e-4 || size >= 10 ** Math.max(9, digits);
  if (extreme) return value.toExponential(digits - 1).replace("e+", "e");
  return value.toFixed(clamp(digits - 1 - Math.floor(Math.log10(size)), 0, 20));
}

/** Writes one column's values, with enough digits to tell them apart despite a large offset. */
export function formatter(values) {
  const [low, high] = extent(values) ?? [0, 0];
  const size = Math.max(Math.abs(low), Math.abs(high));
  const digits = high > low ? clamp(4 + Math.floor(Math.log10(size / (high - low))), 4, 15) : 5;
  const isShort = (value) => Number.isInteger(value) || Number(value.toPrecision(digits)) === value;
  const short = values.every((value) => !isNumber(value) || isShort(value));
  return (value) => {
    if (!isNumber(value)) return String(value ?? "");
    return short && isShort(value) ? exactly(value) : rounded(value, digits);
  };
}
