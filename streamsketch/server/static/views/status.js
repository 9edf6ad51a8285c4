// Each partition's consumer, position, lag and last error, and the worker's own state.

import { answerTo } from "../answers.js";
import { filterField } from "../controls.js";
import { h } from "../dom.js";
import { downloadButton } from "../download.js";
import { badge, card, name, table } from "../figures.js";
import { NOTHING, ago, count, instant, plural } from "../format.js";
import { partitionHealth } from "../health.js";
import { empty, warnings, whenAnswered } from "../notices.js";

const MOST_ROWS = 300;
const HEADINGS = [["Partition"], ["State"], ["Consumer", "wide"], ["Position", "figure.wide"], ["Lag", "figure"], ["Reported", "figure"]];
const DOWNLOADED = ["source", "type", "name", "state", "consumer", "next_offset", "lag", "time", "event_time", "stopped", "last_error"];
const { compare } = new Intl.Collator("en", { numeric: true });

export const title = "Status";
export const needsNoColumns = true;

export function render(params) {
  const filter = params.get("filter") ?? "";
  const status = answerTo("v1/status");
  const about = status.value && h("p.muted", worker(status.value));
  return [
    h("div.heading", h("div", h("h1", title), about), filterField(filter)),
    whenAnswered(status, (reply) => [warnings(reply.warnings), tiles(reply), partitionsCard(reply.partitions, filter)]),
  ];
}

function worker({ version, store_reachable, age_seconds, damaged_snapshots }) {
  const store = age_seconds === null ? "has not read the store yet" : `${store_reachable ? "read" : "last reached"} the store ${ago(age_seconds)}`;
  return [`Worker ${version} ${store}`, damaged_snapshots > 0 && ` · ${plural(damaged_snapshots, "damaged snapshot")} found`];
}

function tiles({ partitions, freshness }) {
  const streamed = partitions.filter(({ kind }) => kind === "kafka");
  if (!streamed.length) return null;
  const distinct = (rows, member) => new Set(rows.map((row) => row[member]).filter(Boolean)).size;
  const troubled = distinct(streamed.filter(inTrouble), "source");
  const tile = (id, label, figure, note, tone = "") => h(`div.card.tile.${tone}`, { id }, h("h2", label), h("p.amount", h("strong", figure)), h("small", note));
  return h(
    "div.tiles",
    tile("partitions", "Kafka partitions", count(distinct(streamed, "source")), `Read by ${plural(distinct(streamed.filter(({ state }) => state === "fresh"), "consumer"), "consumer")}`),
    tile("troubled", "In trouble", count(troubled), "Missing, stopped, stale or behind", troubled ? "warn" : ""),
    tile("lag", "Lag", freshness.lag === null ? NOTHING : count(freshness.lag), "Events not yet read"),
    tile("oldest", "Oldest report", ago(freshness.age_seconds), "From the slowest consumer"),
  );
}

function inTrouble(partition) {
  return partitionHealth(partition)[0] === "warn";
}

function partitionsCard(partitions, filter) {
  const named = (row) => [row.source, row.name, row.consumer ?? ""].some((text) => text.toLowerCase().includes(filter.toLowerCase()));
  const matching = partitions.filter(named);
  // The columns and tables of a partition share a line, unless they are in different states.
  const lines = [...Map.groupBy(matching, (row) => JSON.stringify([row.source, row.state, row.consumer, row.stopped, row.last_error])).values()];
  const shown = lines.toSorted(([a], [b]) => inTrouble(b) - inTrouble(a) || compare(a.source, b.source)).slice(0, MOST_ROWS);
  const rows = () => [DOWNLOADED, ...matching.map((row) => DOWNLOADED.map((member) => row[member]))];
  return card(
    "partition-list",
    "Partitions and files",
    shown.length > 0 && downloadButton("status", rows),
    shown.length ? table("Partitions", HEADINGS, shown.map(line)) : empty(partitions.length ? "No name contains that" : "Nothing has been stored yet"),
    shown.length < lines.length && h("p.footnote", `Showing ${shown.length} of ${count(lines.length)}. Filter by name to see the others.`),
  );
}

/** The figures are those of the reader that is furthest behind. */
function line(readers) {
  const slowest = readers.reduce((a, b) => (b.next_offset < a.next_offset ? b : a));
  const { source, consumer, next_offset, lag, time, age_seconds, event_time, stopped, last_error, last_error_time } = slowest;
  const [tone, word, title] = partitionHealth(slowest);
  const reader = (each, index) => [index > 0 && ", ", name(each.name), each.type === "table" && " (table)"];
  return [
    [
      name(source),
      h("small", readers.map(reader)),
      stopped && h("small.caution", "Stopped: ", stopped),
      last_error && last_error !== stopped && h("small.caution", `Last error, ${instant(last_error_time)} UTC: `, last_error),
    ],
    badge(tone, word, { title }),
    consumer === null ? NOTHING : name(consumer),
    next_offset === null ? NOTHING : [count(next_offset), event_time && h("small", `${instant(event_time)} UTC`)],
    lag === null ? NOTHING : count(lag),
    time === null ? NOTHING : h("time", { datetime: time, title: `${instant(time)} UTC` }, ago(age_seconds)),
  ];
}
