// Numbers, durations and instants as text. Times are UTC, as in the worker's replies.

const formatter = (options) => new Intl.NumberFormat("en", options).format;
const whole = formatter({ maximumFractionDigits: 0 });
const fourDigits = formatter({ maximumSignificantDigits: 4 });
const compact = formatter({ notation: "compact", maximumSignificantDigits: 4 });
const scientific = formatter({ notation: "scientific", maximumSignificantDigits: 4 });
const tenths = formatter({ style: "percent", minimumFractionDigits: 1 });

export const NOTHING = "–";

export function count(value) {
  return Math.abs(value) < 1e10 ? whole(Math.round(value) + 0) : number(value);
}

export function number(value) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return scientific(value);
  if (size >= 1e7) return compact(value);
  return size >= 1e3 ? whole(value) : fourDigits(value + 0);
}

export function short(value) {
  const size = Math.abs(value);
  return size >= 1e4 && size < 1e15 ? compact(value) : number(value);
}

/** Never rounds "almost all" to 100% or "a few" to 0%: that difference is what people look for. */
export function percent(value) {
  if (value > 0 && value < 0.0005) return "<0.1%";
  if (value >= 0.9995 && value < 1 - 1e-12) return ">99.9%";
  return tenths(value);
}

export function coefficient(value) {
  return value.toFixed(3).replace("-0.000", "0.000");
}

export function plural(amount, noun) {
  return `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

const UNITS = [["d", 86400], ["h", 3600], ["m", 60], ["s", 1]];

/** An exact length in its largest whole unit: 5400 is "90m". */
export function duration(seconds) {
  const [unit, length] = UNITS.find(([, length]) => seconds % length === 0) ?? UNITS.at(-1);
  return `${seconds / length}${unit}`;
}

export function ago(seconds) {
  const [unit, length] = UNITS.find(([, length]) => seconds >= 2 * length) ?? UNITS.at(-1);
  return `${Math.max(0, Math.floor(seconds / length))}${unit} ago`;
}

export function instant(time) {
  return new Date(time).toISOString().replace("T", " ").replace(/(:00)?\.\d+Z$/, "");
}

export function span(start, end) {
  const [from, to] = [instant(start), instant(end)];
  return `${from} to ${to.slice(0, 10) === from.slice(0, 10) ? to.slice(11) : to} UTC`;
}
