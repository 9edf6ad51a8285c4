// What each statistic is called and how its values are written.

import { NOTHING, coefficient, count, number, percent } from "./format.js";

const share = { write: percent, range: [0, 1] };
const signed = { write: coefficient, range: [-1, 1] };
const counted = { write: count };
const amount = { write: number };

export const STATISTICS = {
  match_rate_left: { ...share, label: "Left match rate", meaning: "Left rows that have a partner" },
  match_rate_right: { ...share, label: "Right match rate", meaning: "Right rows that have a partner" },
  join_size: { ...counted, label: "Join size", meaning: "COUNT(*)" },
  shared_keys: { ...counted, label: "Shared keys", meaning: "Distinct keys on both sides" },
  jaccard: { ...share, label: "Key overlap", meaning: "Shared keys over the keys on either side (Jaccard)" },
  correlation: { ...signed, label: "Correlation", meaning: "CORR(left, right)" },
  covariance: { ...amount, label: "Covariance", meaning: "COVAR_POP(left, right)" },
  inner_product: { ...amount, label: "Inner product", meaning: "SUM(left * right)" },
  cosine: { ...signed, label: "Cosine", meaning: "Of the two vectors of per-key sums" },
  sum_left: { ...amount, label: "Left sum", meaning: "SUM(left)" },
  sum_right: { ...amount, label: "Right sum", meaning: "SUM(right)" },
  mean_left: { ...amount, label: "Left mean", meaning: "AVG(left)" },
  mean_right: { ...amount, label: "Right mean", meaning: "AVG(right)" },
  variance_left: { ...amount, label: "Left variance", meaning: "VAR_POP(left)" },
  variance_right: { ...amount, label: "Right variance", meaning: "VAR_POP(right)" },
};

/** The statistic that the address asks for, or the first of `offered` if it asks for no such. */
export function chosenStatistic(asked, offered) {
  return offered.includes(asked) ? asked : offered[0];
}

export function statisticOptions(names) {
  return names.map((name) => [name, STATISTICS[name].label]);
}

export function valueText(name, estimate) {
  return estimate.value === null ? NOTHING : STATISTICS[name].write(estimate.value);
}

/** What stands beside a value: its interval, "exact", or why there is no value. */
export function intervalText(name, estimate) {
  if (estimate.value === null) return estimate.reason ?? "undefined";
  if (estimate.exact) return "exact";
  const { write } = STATISTICS[name];
  return estimate.low === null ? "no interval" : `${write(estimate.low)} to ${write(estimate.high)}`;
}
