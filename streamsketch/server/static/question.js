// From the parameters of the page's address to those of the worker's routes.

import { queryOf } from "./route.js";

/** The selector of a column, narrowed to some segments; with `whole`, no window applies to it. */
export function selectorOf(name, column, segments = [], whole = false) {
  const quote = JSON.stringify;
  const filter = segments.length ? `{${quote(column?.split_by ?? "")}=${segments.map((s) => quote(s)).join("|")}}` : "";
  return `${column?.selector ?? quote(name)}${filter}${whole ? "[all]" : ""}`;
}

/** The parameters that carry the window from one view to another. */
export function windowParams(params) {
  return { window: params.get("window"), from: params.get("from"), to: params.get("to") };
}

export function address(route, params, members) {
  const { window, from, to } = windowParams(params);
  const utc = (time) => time && `${time}${time.length === 16 ? ":00" : ""}Z`;
  const times = window === "between" ? { from: utc(from), to: utc(to) } : { last: window };
  return `v1/${route}?${queryOf({ ...members, ...times })}`;
}

export function named(columns, name) {
  return columns.find((column) => column.name === name);
}

/** Names by falling number of rows, with ties in the worker's order. */
export function largestFirst(columns) {
  return columns.toSorted((a, b) => b.rows - a.rows).map((column) => column.name);
}
