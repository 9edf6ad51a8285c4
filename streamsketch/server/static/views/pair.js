// The join of two columns: match rates, the other statistics, one of them over time, the top keys.

import { chart } from "../chart.js";
import { choice, columnChoice, segmentChoice, windowChoice } from "../controls.js";
import { h } from "../dom.js";
import { bar, card, name, scaleOf, table } from "../figures.js";
import { count, number, plural, span } from "../format.js";
import { empty, freshness, problemNotice, warnings, whenAnswered } from "../notices.js";
import { address, largestFirst, named, selectorOf } from "../question.js";
import { STATISTICS, chosenStatistic, intervalText, statisticOptions, valueText } from "../statistics.js";

const CHARTED = Object.keys(STATISTICS);
const RANKINGS = ["join_size", "inner_product"];
const LISTED = ["shared_keys", "jaccard", "inner_product", "covariance", "cosine"].concat(
  ["sum", "mean", "variance"].flatMap((kind) => [`${kind}_left`, `${kind}_right`]),
);

export const title = "Pair";

export function requests(params, columns) {
  const [left, right] = sides(params, columns);
  const pair = { left: left.selector, right: right.selector };
  const statistic = chosenStatistic(params.get("statistic"), CHARTED);
  return {
    join: address("join", params, pair),
    top: address("top", params, { ...pair, by: chosenStatistic(params.get("by"), RANKINGS) }),
    ...((left.timed || right.timed) && { series: address("series", params, { ...pair, statistic }) }),
  };
}

export function render(params, columns, { join, top, series }) {
  const both = sides(params, columns);
  const [left, right] = both;
  const heading = h("h1", name(left.name), h("span.muted", " joined with "), name(right.name));
  const head = [
    h("div.heading", heading, freshness(join.value)),
    h("div.controls", both.map((side) => sideControls(side, columns)), windowControls(params, both)),
  ];
  if (join.problem && !join.value) return [head, problemNotice(join.problem)];
  return [
    head,
    h("div.stack", whenAnswered(join, (reply) => [warnings(reply.warnings), tiles(reply, both)])),
    seriesCard(params, series),
    h("div.halves", statisticsCard(join), topCard(params, top, both)),
  ];
}

function sides(params, columns) {
  const largest = largestFirst(columns);
  const left = params.get("left") ?? largest[0];
  return [side("left", left, params, columns), side("right", params.get("right") ?? partner(left), params, columns)];

  // Until one is chosen: the largest other column, best of all one keyed on the same fields.
  function partner(of) {
    const key = JSON.stringify(named(columns, of)?.key);
    const alike = columns.filter((column) => JSON.stringify(column.key) === key);
    return [...largestFirst(alike), ...largest].find((other) => other !== of) ?? of;
  }
}

function side(hand, name, params, columns) {
  const column = named(columns, name);
  const segments = params.getAll(`${hand}_segment`);
  const whole = params.get("whole") === hand;
  const selector = selectorOf(name, column, segments, whole);
  return { hand, name, column, segments, selector, timed: Boolean(column?.bucket_seconds) && !whole };
}

function sideControls({ hand, name, column, segments }, columns) {
  const label = hand === "left" ? "Left column" : "Right column";
  return h(
    "div.group",
    columnChoice(label, hand, columns, name, `${hand}_segment whole`),
    segmentChoice(`${hand}_segment`, column, segments),
  );
}

function windowControls(params, both) {
  const options = [["", "Both sides"], ["right", "Left side only"], ["left", "Right side only"]];
  return h(
    "div.group",
    windowChoice(params, both.map(({ column }) => column)),
    both.every(({ column }) => column?.bucket_seconds) && choice("Time applies to", "whole", options, params.get("whole") ?? ""),
  );
}

function tiles(reply, [left, right]) {
  const covered = ({ rows, from, to }) => [`Of ${plural(rows, "row")}`, h("br"), from ? span(from, to) : "All time"];
  const basis = reply.join_size.exact ? "Nothing was sampled" : `From ${plural(reply.matches, "key")} in both samples`;
  return h(
    "div.tiles",
    tile(reply, "match_rate_left", [name(left.name), " matched"], covered(reply.columns[0])),
    tile(reply, "match_rate_right", [name(right.name), " matched"], covered(reply.columns[1])),
    tile(reply, "join_size", "Join size", ["Rows in the inner join", h("br"), basis]),
    tile(reply, "correlation", "Correlation", "Of the two values, over the joined rows"),
  );
}

function tile(reply, statistic, label, note) {
  const estimate = reply[statistic];
  const scale = STATISTICS[statistic].range ?? scaleOf([estimate.value, 1.15 * estimate.high]);
  return h(
    "div.card.tile",
    { id: statistic },
    h("h2", label),
    h("p.amount", h("strong", valueText(statistic, estimate)), h("span.interval", intervalText(statistic, estimate))),
    bar(estimate, scale),
    h("small", note),
  );
}

function seriesCard(params, series) {
  if (!series) {
    const remedy = "Give a column --bucket, such as --bucket 1m, to chart its joins over time.";
    return card("series", "Over time", null, empty("Neither side has time buckets", remedy));
  }
  const picker = choice("Statistic", "statistic", statisticOptions(CHARTED), chosenStatistic(params.get("statistic"), CHARTED));
  const draw = (reply) =>
    reply.points.some((point) => point.value !== null)
      ? chart(reply)
      : empty("Nothing to chart", reply.points.at(-1)?.reason ?? "No bucket lies in this window.");
  return card("series", "Over time", picker, h("div.plot", whenAnswered(series, draw)));
}

function statisticsCard(join) {
  const row = (reply) => (statistic) => [
    h("span", { title: STATISTICS[statistic].meaning }, STATISTICS[statistic].label),
    valueText(statistic, reply[statistic]),
    intervalText(statistic, reply[statistic]),
  ];
  const draw = (reply) => {
    const headings = [["Statistic"], ["Estimate", "figure"], [`${100 * reply.confidence}% interval`, "figure.interval"]];
    return table("Statistics", headings, [...LISTED.map(row(reply)), ...keySetRows(reply.key_sets)]);
  };
  return card("statistics", "More statistics", null, whenAnswered({ value: join.value }, draw));
}

function keySetRows(keySets = {}) {
  const row = ([measure, estimate]) => [
    `Key sets: ${measure.replaceAll("_", " ")}`,
    valueText("inner_product", estimate),
    intervalText("inner_product", estimate),
  ];
  return Object.entries(keySets).map(row);
}

function topCard(params, top, both) {
  const picker = choice("Rank by", "by", statisticOptions(RANKINGS), chosenStatistic(params.get("by"), RANKINGS));
  return card("top-keys", "Top keys", picker, whenAnswered(top, (reply) => topKeys(reply, both)));
}

function topKeys({ keys, by }, both) {
  if (!keys.length) return empty("No key was found on both sides");
  const scale = scaleOf(keys.map((key) => key.contribution));
  const headings = [["Key"], ["Left rows", "figure"], ["Right rows", "figure"], [STATISTICS[by].label, "figure"], ["Relative size", "gauge.wide"]];
  const row = (key) => [
    key.name === null ? h("code", key.id) : name(key.name),
    count(key.left_rows),
    count(key.right_rows),
    `${key.exact ? "" : "≈ "}${number(key.contribution)}`,
    bar({ value: key.contribution }, scale),
  ];
  const unnamed = !both.some(({ column }) => column?.keep_keys);
  return [
    table("Top keys", headings, keys.map(row)),
    unnamed && h("p.footnote", "Only hashes are stored. A column made with --keep-keys shows its keys by name."),
  ];
}
