// The reply to EXPLAIN: the cheapest join order as a tree, the heavy keys, and every sub-join.

import { h } from "../../dom.js";
import { bar, card, name, scaleOf, scroller, table } from "../../figures.js";
import { count, percent } from "../../format.js";
import { estimateCell } from "./result.js";

export function planCards({ plan, heavy_keys, rows, exact }) {
  const sizes = (node) => [node.rows.high ?? node.rows.value, ...node.children.flatMap(sizes)];
  const subJoin = (row) => [name(row.tables), estimateCell(row.rows)];
  return [
    card(
      "plan",
      "Cheapest join order",
      null,
      scroller("Plan", h("ul.tree", branch(plan, scaleOf(sizes(plan))))),
      h("p.footnote", "Each step joins the two under it. The figures are the rows that it gives, after filters."),
    ),
    heavy_keys.length > 0 && card("heavy-keys", "Keys that blow a join up", null, heavyKeys(heavy_keys, exact)),
    card("sub-joins", "Every sub-join", null, table("Sub-joins", [["Tables"], ["Rows", "figure"]], rows.map(subJoin))),
  ];
}

function branch({ label, rows, children }, scale) {
  const step = h("div.step", h("span.tag", children.length ? "join" : "table"), name(label), h("span.figure", estimateCell(rows)), bar(rows, scale));
  return h("li", step, children.length > 0 && h("ul", children.map((child) => branch(child, scale))));
}

// A share rests on the whole join, so it can be rough where the key's own rows are exact.
function heavyKeys(keys, joinIsExact) {
  const headings = [["Key"], ["Join"], ["Left rows", "figure.wide"], ["Right rows", "figure.wide"], ["Joined rows", "figure"], ["Share", "figure"]];
  const marked = (text, exact) => (exact ? text : `~${text}`);
  const sides = (key) => [key.left_rows, key.right_rows].map((rows) => marked(count(rows), key.rows.exact));
  const row = (key) => [name(key.key), name(key.join), ...sides(key), estimateCell(key.rows), marked(percent(key.share), joinIsExact)];
  return table("Heavy keys", headings, keys.map(row));
}
