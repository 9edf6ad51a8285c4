// What the page says in place of figures, or above them: loading, empty, stale, failed.

import { h } from "./dom.js";
import { ago, count, plural } from "./format.js";

export function notice(tone, title, text) {
  return h(`p.notice.${tone}`, { role: tone === "error" ? "alert" : "note" }, h("strong", title), " ", text);
}

export function problemNotice({ title, detail }) {
  return notice("error", title, detail);
}

export function warnings(texts = []) {
  return texts.map((text) => notice("warning", "Warning", text));
}

export function empty(title, ...explanation) {
  return h("div.empty", h("p.empty-title", title), explanation.map((part) => h("div", part)));
}

export function loading() {
  return h("div.empty.loading", { "aria-busy": "true" }, "Loading…");
}

/** `render(value)`, or what stands in its place. A value kept through an outage says so. */
export function whenAnswered({ value, problem }, render) {
  if (!value) return problem ? problemNotice(problem) : loading();
  const outdated = problem && notice("error", problem.title, `These figures are the last received. ${problem.detail}`);
  return [h("div.notices", outdated), render(value)];
}

/** The warnings of a reply, led by its sources that have gone silent. */
export function caveats(reply) {
  const silent = [...new Set(reply.sources.filter(({ stale }) => stale).map(({ column }) => column))];
  const text = `No recent snapshot of ${silent.join(", ")}. Check that the consumers are running.`;
  return h("div.notices", silent.length > 0 && notice("warning", "Stale", text), warnings(reply.warnings));
}

export function freshnessText({ age_seconds, lag }) {
  return `Oldest snapshot ${ago(age_seconds)}${lag === null ? "" : ` · lag ${lag ? plural(lag, "event") : count(0)}`}`;
}
