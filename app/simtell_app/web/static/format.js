// Numbers and points as people read them.

export const Z95 = 1.959964;

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });

function isExtreme(value) {
  return value !== 0 && (Math.abs(value) >= 1e9 || Math.abs(value) < 1e-4);
}

/** To `digits` significant digits, except that a whole part is never rounded away. */
export function number(value, digits = 4) {
  if (value == null) return "–";
  if (isExtreme(value)) return Number(value.toPrecision(digits)).toExponential().replace("e+", "e");
  if (Math.abs(value) >= 10 ** digits) return WHOLE.format(value);
  return (value + 0).toLocaleString("en-US", { maximumSignificantDigits: digits });
}

export function count(amount, noun) {
  return `${number(amount, 6)} ${noun}${amount === 1 ? "" : "s"}`;
}

/** With just the digits that tell apart values `resolution` apart. */
export function resolved(value, resolution) {
  if (!(resolution > 0) || !value) return number(value, 6);
  const lastPlace = Math.max(Math.floor(Math.log10(resolution)) - 1, Math.floor(Math.log10(Math.abs(value))) - 11);
  if (isExtreme(Math.max(Math.abs(value), resolution))) {
    return number(value, Math.max(Math.floor(Math.log10(Math.abs(value))) - lastPlace + 1, 1));
  }
  const decimals = Math.min(Math.max(-lastPlace, 0), 20);
  const places = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return value.toLocaleString("en-US", places);
}

/** A value and the half-width of its 95% interval. */
export function withError(value, std) {
  const half = Z95 * std;
  if (half < 1e-11 * Math.abs(value)) return `${number(value, 12)} ± ${number(half, 1)}`;
  return `${resolved(value, half)} ± ${resolved(half, half)}`;
}

/** Rounded down, and never to certainty. */
export function chance(probability) {
  if (probability < 0.01) return "under 1%";
  if (probability > 0.999) return "over 99.9%";
  return `${Math.floor(1000 * probability + 1e-9) / 10}%`;
}

export function percent(share) {
  return `${number(100 * share)}%`;
}

/** A parameter's value. An endless one, as on a log scale, is cut to enough digits to name its level. */
export function level(value) {
  if (typeof value === "string" || Number(value.toPrecision(12)) === value || Number.isInteger(value))
    return `${value}`;
  return `${Number(value.toPrecision(Math.max(7, Math.ceil(Math.log10(Math.abs(value))) + 4)))}`;
}

export function point(values) {
  return Object.entries(values)
    .map(([name, value]) => `${name}\u00a0=\u00a0${level(value)}`)
    .join(", ");
}

export function capitalised(text) {
  return text[0].toUpperCase() + text.slice(1);
}

export function shortened(text, length) {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : text;
}

export function moment(timestamp) {
  return new Date(timestamp).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}
