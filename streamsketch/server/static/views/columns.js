// Every column in the store, with its rows, freshness and lag.

import { field } from "../controls.js";
import { h } from "../dom.js";
import { name, table } from "../figures.js";
import { NOTHING, ago, count, duration, instant, plural } from "../format.js";
import { empty } from "../notices.js";
import { link } from "../route.js";

const MOST_ROWS = 200;
const PIPE_SILENCE_SECONDS = 30;
const HEADINGS = [
  ["Column"],
  ["State"],
  ["Rows", "figure"],
  ["Updated", "figure"],
  ["Lag", "figure"],
  ["Not counted", "figure.wide"],
  ["Buckets", "wide"],
];

export const title = "Columns";

export function requests() {
  return {};
}

export function render(params, columns) {
  const filter = params.get("filter") ?? "";
  const matching = columns.filter((column) => column.name.toLowerCase().includes(filter.toLowerCase()));
  // When the table has to be cut, the columns that need attention stay in it.
  const shown = matching.toSorted((a, b) => b.stale - a.stale).slice(0, MOST_ROWS);
  const input = h("input", { id: "set-filter", name: "filter", type: "search", value: filter });
  return [
    h("div.heading", h("div", h("h1", title), h("p.muted", summary(columns))), field("Filter by name", "filter", input)),
    h("div.card", shown.length ? table(title, HEADINGS, shown.map(row)) : empty("No column's name contains that")),
    shown.length < matching.length &&
      h("p.muted", `Showing ${shown.length} of ${count(matching.length)}. Filter by name to see the others.`),
  ];
}

export function noColumns() {
  const command = "streamsketch ingest orders.csv --column orders --key customer_id --store URL";
  return [
    h("h1", title),
    h(
      "div.card",
      empty(
        "The store has no columns yet",
        "A column appears here with its first snapshot. Start a consumer, or read a file:",
        h("code", command),
      ),
    ),
  ];
}

function summary(columns) {
  const stale = columns.filter((column) => column.stale).length;
  const rows = columns.reduce((sum, column) => sum + column.rows, 0);
  return [plural(columns.length, "column"), plural(rows, "row"), stale && `${count(stale)} stale`]
    .filter(Boolean)
    .join(" · ");
}

function row(column) {
  return [
    [
      h("a", { href: link("search", { column: column.name }) }, name(column.name)),
      h("small", definition(column)),
      column.warnings.map((text) => h("small.caution", text)),
    ],
    state(column),
    count(column.rows),
    h("time", { datetime: column.updated, title: `${instant(column.updated)} UTC` }, ago(column.age_seconds)),
    column.lag === null ? NOTHING : count(column.lag),
    uncounted(column),
    column.bucket_seconds
      ? [duration(column.bucket_seconds), column.to && h("small", `up to ${instant(column.to)} UTC`)]
      : NOTHING,
  ];
}

function state({ stale, live, sources }) {
  if (stale) return h("span.state.warn", "Stale");
  const piped = sources.some(({ kind, age_seconds }) => kind === "stdin" && age_seconds < PIPE_SILENCE_SECONDS);
  return live || piped ? h("span.state.good", "Streaming") : h("span.state.idle", "Loaded");
}

function definition(column) {
  const parts = [
    `key ${column.key.join(", ")}`,
    column.value && `value ${column.value}`,
    column.split_by && `${plural(column.segments.length, "segment")} by ${column.split_by}`,
    column.mode === "set" && "last value wins",
  ];
  return parts.filter(Boolean).join(" · ");
}

function uncounted(column) {
  const reasons = Object.entries({ "no key": column.skipped, late: column.late, ...column.rejected });
  const found = reasons.filter(([, events]) => events > 0);
  const total = found.reduce((sum, [, events]) => sum + events, 0);
  const line = ([reason, events]) => h("small", `${found.length > 1 ? count(events) : ""} ${reason}`);
  return [count(total), found.map(line)];
}
