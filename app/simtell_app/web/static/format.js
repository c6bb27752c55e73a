// Numbers and points as people read them, for the tables and forms that the page makes itself.

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });

function isExtreme(value) {
  return value !== 0 && (Math.abs(value) >= 1e12 || Math.abs(value) < 1e-6);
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

export function percent(share, digits) {
  return `${number(100 * share, digits)}%`;
}

/** A parameter's value. An endless one, as on a log scale, is cut to enough digits to name its level. */
export function level(value) {
  if (typeof value !== "number" || Number(value.toPrecision(12)) === value || Number.isInteger(value))
    return `${value}`;
  return `${Number(value.toPrecision(Math.max(7, Math.ceil(Math.log10(Math.abs(value))) + 4)))}`;
}

export function point(values) {
  return Object.entries(values)
    .map(([name, value]) => `${name}\u00a0=\u00a0${level(value)}`)
    .join(", ");
}

export function shortened(text, length) {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : text;
}

export function moment(timestamp) {
  return new Date(timestamp).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}
