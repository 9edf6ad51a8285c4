// What the page says in place of figures, or above them: loading, empty, stale, failed.

import { h } from "./dom.js";
import { ago, plural } from "./format.js";

export function notice(tone, title, text) {
  return h(`p.notice.${tone}`, { role: tone === "error" ? "alert" : "note" }, h("strong", title), " ", text);
}

export function problemNotice({ title, detail }) {
  return notice("error", title, detail);
}

export function warnings(texts = []) {
  return h("div.notices", texts.map((text) => notice("warning", "Warning", text)));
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

/** How old the snapshots behind a reply are. The reply's warnings name any stale source. */
export function freshness(reply) {
  if (!reply) return h("p.freshness");
  const { age_seconds, lag, stale } = reply.freshness;
  // A stream is as fresh as its slowest partition, but a table read long ago is still current.
  const streamed = reply.sources.some(({ kind }) => kind === "kafka");
  const age = streamed ? age_seconds : reply.sources.reduce((least, source) => Math.min(least, source.age_seconds), age_seconds);
  const behind = lag === null ? "" : ` · ${plural(lag, "event")} behind`;
  return h("p.freshness", stale && h("span.state.warn", "Stale"), `Updated ${ago(age)}${behind}`);
}
