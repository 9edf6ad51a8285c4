// The delay allowed between a row and its partner, and how the match rate grows with it.

import { choice } from "../../controls.js";
import { h } from "../../dom.js";
import { bar, card, name } from "../../figures.js";
import { delayRange, duration, span } from "../../format.js";
import { empty, notice, whenAnswered } from "../../notices.js";
import { amended } from "../../route.js";
import { intervalText, valueText } from "../../statistics.js";
import { NO_DELAY } from "./question.js";

const OFFERED_BUCKETS = [1, 2, 3, 5, 10, 15, 30, 60];
const RATE = "match_rate_left";

export function delayChoice(pair) {
  if (!pair.delayed) return null;
  const bucket = Math.max(...pair.columns.map((column) => column.bucket_seconds));
  const suggested = curveOf(pair).value?.suggested;
  const delays = new Set([...OFFERED_BUCKETS.map((buckets) => duration(buckets * bucket)), suggested, pair.within].filter(Boolean));
  const option = (delay) => [delay, `Within ${delay}${delay === suggested ? " (suggested)" : ""}`];
  return choice("Delay", "within", [[NO_DELAY, "Same window"], ...[...delays].map(option)], pair.within ?? NO_DELAY);
}

/** Until the user has chosen, point out a delay that would change the picture. */
export function delayHint(pair) {
  const suggested = pair.delayed && !pair.within && !pair.params.has("within") && curveOf(pair).value?.suggested;
  if (!suggested || /^0\w*$/.test(suggested)) return null;
  const offer = h("a", { href: amended({ within: suggested }) }, `Allow a delay of ${suggested}`);
  return h("div.notices", notice("advice", "Partners come later", ["Many rows are matched only in a later bucket. ", offer]));
}

/** Which partners the figures count, which is more than the delay chosen. */
export function delayNote({ within }) {
  return within && h("p.footnote", { id: "delay-note" }, counted(within.asked, within.allowed), " Shorter buckets sharpen that. Partners count even outside the window.");
}

function counted(asked, allowed) {
  return `A partner within ${asked} always counts; whole buckets are matched, so one from ${delayRange(allowed)} may.`;
}

export function delayCard(pair) {
  return pair.delayed && card("delay", "Match rate by delay allowed", null, whenAnswered(curveOf(pair), (reply) => curve(reply, pair)));
}

function curveOf({ ask }) {
  return ask("delays", { within: null });
}

function curve({ points, suggested, from, to }, { within, sides }) {
  if (!points.some((point) => point.value !== null)) return empty("No row has had enough time yet");
  const step = (point) =>
    h(
      "a",
      { href: amended({ within: point.within }), "aria-current": point.within === within && "true", title: `${intervalText(RATE, point)}. ${counted(point.within, point.allowed)}` },
      h("span", point.within),
      bar(point, [0, 1]),
      h("span.figure", valueText(RATE, point)),
      h("small", point.within === suggested && "suggested"),
    );
  return [h("div.curve", points.map(step)), h("p.footnote", "Of the ", name(sides[0].name), ` rows old enough for the longest delay: ${span(from, to)}. `, counted(points[0].within, points[0].allowed), " The other delays are as coarse.")];
}
