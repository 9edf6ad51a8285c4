// The join of two columns: how well they match, when that changed, and which keys are at fault.

import { columnChoice, choice, segmentChoice, windowChoice } from "../controls.js";
import { h } from "../dom.js";
import { name } from "../figures.js";
import { knownJoins } from "../joins.js";
import { freshness, loading, problemNotice, warnings, whenAnswered } from "../notices.js";
import { delayCard, delayChoice, delayHint, delayNote } from "./pair/delay.js";
import { differencesCard } from "./pair/differences.js";
import { repeatedCard, topCard, unmatchedCard } from "./pair/keys.js";
import { askedPair } from "./pair/question.js";
import { seriesCard } from "./pair/series.js";
import { expectationNotices, statisticsCard, tiles } from "./pair/summary.js";

export const title = "Pair";

export function render(params, columns) {
  const { joins, problem } = knownJoins(columns, { guess: !params.has("left") || !params.has("right") });
  if (!joins && !problem) return loading();
  const pair = askedPair(params, columns, joins ?? []);
  const { sides, join } = pair;
  const heading = h("h1", name(sides[0].name), h("span.muted", " joined with "), name(sides[1].name));
  const head = [
    h("div.heading", heading, freshness(join.value)),
    h("div.controls", sides.map((side) => sideControls(side, columns)), timeControls(pair)),
  ];
  if (join.problem && !join.value) return [head, problemNotice(join.problem)];
  const [differences, delay] = [differencesCard(pair), delayCard(pair)];
  return [
    head,
    h("div.stack", expectationNotices(pair), delayHint(pair), whenAnswered(join, (reply) => [warnings(reply.warnings), tiles(reply, pair), delayNote(reply)])),
    seriesCard(pair),
    differences,
    h("div.halves", unmatchedCard(pair), h("div.stack", repeatedCard(pair), delay)),
    h("div.halves", statisticsCard(pair), topCard(pair)),
  ];
}

function sideControls({ hand, name, column, segments }, columns) {
  const label = hand === "left" ? "Left column" : "Right column";
  return h(
    "div.group",
    columnChoice(label, hand, columns, name, `${hand}_segment ${hand}_window whole within overlay`),
    segmentChoice(`${hand}_segment`, column, segments),
  );
}

function timeControls(pair) {
  const { params, columns } = pair;
  const options = [["", "Both sides"], ["right", "Left side only"], ["left", "Right side only"]];
  const bothBucketed = columns.every((column) => column?.bucket_seconds);
  return h(
    "div.group",
    windowChoice(params, columns),
    delayChoice(pair),
    bothBucketed && choice("Time applies to", "whole", options, params.get("whole") ?? "", { "data-clears": "within" }),
  );
}
