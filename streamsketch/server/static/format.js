// Numbers, durations and instants as text. Times are UTC, as in the worker's replies.

const formatter = (options) => new Intl.NumberFormat("en", options).format;
const whole = formatter({ maximumFractionDigits: 0 });
const fourDigits = formatter({ maximumSignificantDigits: 4 });
const compact = formatter({ notation: "compact", maximumSignificantDigits: 4 });
const scientific = formatter({ notation: "scientific", maximumSignificantDigits: 4 });
const tenths = formatter({ style: "percent", minimumFractionDigits: 1 });
const hundredths = formatter({ style: "percent", minimumFractionDigits: 2 });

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
  const margin = Math.min(value, 1 - value);
  if (margin < 1e-12 || margin >= 0.05) return tenths(value);
  if (margin > 0.00005) return hundredths(value);
  return value < 0.5 ? "<0.01%" : ">99.99%";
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

/** The seconds in a duration as the worker reads it, such as "1h30m". */
export function secondsIn(text) {
  const lengths = { ms: 0.001, w: 604800, ...Object.fromEntries(UNITS) };
  return [...text.matchAll(/([\d.]+) ?(ms|[wdhms])/g)].reduce((sum, [, amount, unit]) => sum + amount * lengths[unit], 0);
}

/** Rows over time, in a unit that gives a readable number. */
export function rate(rows, seconds) {
  const [unit, length] = UNITS.findLast(([, length]) => (rows * length) / seconds >= 1) ?? UNITS[0];
  return `${number(Number(((rows * length) / seconds).toPrecision(3)))}/${unit === "m" ? "min" : unit}`;
}

export function ago(seconds) {
  const [unit, length] = UNITS.find(([, length]) => seconds >= 2 * length) ?? UNITS.at(-1);
  return `${Math.max(0, Math.floor(seconds / length))}${unit} ago`;
}

export function instant(time) {
  return new Date(time).toISOString().replace("T", " ").replace(/(:00)?\.\d+Z$/, "");
}

export function timeOfDay(time) {
  return instant(time).slice(11);
}

export function secondsBetween(start, end) {
  return (Date.parse(end) - Date.parse(start)) / 1000;
}

export function span(start, end) {
  const [from, to] = [instant(start), instant(end)];
  return `${from} to ${to.slice(0, 10) === from.slice(0, 10) ? to.slice(11) : to} UTC`;
}

/** A range of delays as replies spell it, in words. "3m" is the range that starts at zero. */
export function delayRange(delays) {
  return delays.includes("..") ? delays.replace("..", " to ") : `0s to ${delays}`;
}
