// The watches' expectations: a large card for each that fails, and a line for each of the others.

import { answerTo } from "../../answers.js";
import { chart } from "../../charts/chart.js";
import { h } from "../../dom.js";
import { expectedText, marksOf, stateBadge } from "../../expectations.js";
import { amount, card, keyName, name, table } from "../../figures.js";
import { NOTHING, delayRange, span } from "../../format.js";
import { historyOf, pairLink, withColumns } from "../../joins.js";
import { addressOf, between } from "../../question.js";
import { link } from "../../route.js";
import { intervalText, labelOf, valueText } from "../../statistics.js";

const LARGE_CARDS = 4;
const NAMED_KEYS = 6;

export function troubleCards(watches, columns) {
  const [failing, unknown] = ["fails", "unknown"].map((state) => inState(state, watches, columns));
  const listed = [...failing.slice(LARGE_CARDS), ...unknown];
  const broken = watches.filter((watch) => watch.error && !watch.expectations.length);
  return [
    failing.slice(0, LARGE_CARDS).map(failingCard),
    listed.length > 0 && card("troubles", failing.length > LARGE_CARDS ? "Also failing or unknown" : "Cannot be judged", null, lines(listed)),
    broken.map((watch) => h("p.notice.warning", { role: "note" }, h("strong", name(watch.name)), " ", watch.error.detail)),
  ];
}

export function holdingCard(watches, columns) {
  const holding = inState("holds", watches, columns);
  return holding.length > 0 && card("holding", "Expectations that hold", null, lines(holding));
}

function inState(state, watches, columns) {
  const found = watches.map((watch) => (watch.sql === null ? withColumns(watch, columns) : watch));
  return found.flatMap((watch) => watch.expectations.filter((each) => each.state === state).map((each) => ({ ...each, watch })));
}

function failingCard(expectation, index) {
  const { watch, statistic, estimate } = expectation;
  const { label, href, keys } = details(expectation);
  const points = watch.sql === null ? historyOf(watch, statistic).value?.points ?? [] : [];
  const zoom = (from, to) => (location.hash = pairLink(watch, between(from, to)));
  const content = { statistic, lines: [{ points }], bars: statistic === "differing_rows", height: 170, zoom, ...marksOf(expectation, points) };
  return h(
    "section.card.alarm.bad",
    { id: `failing-${index}`, "aria-label": `Failing: ${watch.name}` },
    h(
      "div.verdict",
      h("h2", stateBadge("fails"), name(watch.name)),
      amount(statistic, estimate),
      h("p", subject(expectation), "; expected ", h("b", expectedText(expectation))),
      watch.from && h("small", span(watch.from, watch.to)),
      h("p.keys", keys.slice(0, NAMED_KEYS).map((key) => h("span.tag", keyName(key))), keys.length > NAMED_KEYS && h("span.muted", "…")),
      h("a.button", { href }, label, " →"),
    ),
    points.some((point) => point.value !== null) && chart({ ...content, summary: [h("span", labelOf(statistic, watch.columns), " over time")] }),
  );
}

/** Where to look next, and the first few keys at fault. */
function details({ watch, statistic }) {
  if (watch.sql !== null) return { label: "Open the query", href: destination(watch), keys: [] };
  const { left, right, last, within } = watch;
  const [, kind, side] = statistic.match(/^(match_rate|unmatched|repeated)_(left|right)$/) ?? [];
  if (statistic === "differing_rows") {
    const keys = answerTo(addressOf("diff", { left, right, last, top: NAMED_KEYS + 1 })).value?.keys.map(({ key, id }) => ({ name: key, id })) ?? [];
    return { label: "See the rows that differ", href: pairLink(watch, { show: "differences" }), keys };
  }
  if (!kind) return { label: "Open the pair", href: pairLink(watch, { statistic }), keys: [] };
  const list = kind === "repeated" ? "repeated" : "unmatched";
  const keys = answerTo(addressOf("join", { left, right, last, within, unmatched: NAMED_KEYS + 1 })).value?.[`${list}_keys`][side] ?? [];
  return { label: `See the ${list} keys`, href: pairLink(watch, { statistic, side, show: list }), keys };
}

function destination(watch) {
  return watch.sql === null ? pairLink(watch) : link("sql", { q: watch.sql });
}

function subject({ watch, statistic, group }) {
  if (watch.sql !== null) return [name(statistic), group && [" for ", name(group)]];
  const waited = watch.within && statistic !== "differing_rows";
  return [name(labelOf(statistic, watch.columns)), waited && ` within ${watch.within}`, waited && watch.allowed && ` (${delayRange(watch.allowed)} may count)`];
}

function lines(expectations) {
  const headings = [["Watch"], ["State"], ["Of", "wide"], ["Now", "figure"], ["Expected", "figure"]];
  const row = (expectation) => {
    const { watch, state, statistic, estimate, reason } = expectation;
    return [
      [h("a", { href: destination(watch) }, name(watch.name)), reason && h("small.caution", reason)],
      stateBadge(state),
      subject(expectation),
      estimate?.value == null ? NOTHING : [valueText(statistic, estimate), h("small.interval", intervalText(statistic, estimate))],
      expectedText(expectation),
    ];
  };
  return table("Expectations", headings, expectations.map(row));
}
