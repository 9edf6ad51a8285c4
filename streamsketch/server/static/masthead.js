// The top of every page: the views, and whether the figures are being kept current.

import { token } from "./api.js";
import { h } from "./dom.js";
import { link } from "./route.js";

export function masthead(views, current, { reachable, paused, locked }) {
  const brand = h("a.brand", { href: link("columns") }, h("img", { src: "static/icon.svg", alt: "" }), "streamsketch");
  if (locked) return brand;
  const [tone, state] = paused ? ["idle", "Paused"] : reachable ? ["good", "Live"] : ["bad", "Offline"];
  const tab = ([name, { title }]) => h("a", { href: link(name), "aria-current": name === current && "page" }, title);
  return [
    h("button.skip", { "data-action": "skip" }, "Skip to the content"),
    brand,
    h("nav", { "aria-label": "Views" }, [...views].map(tab)),
    h(
      "div.session",
      h(`span.state.${tone}`, { role: "status" }, state),
      h("button", { "data-action": "pause" }, paused ? "Resume" : "Pause"),
      token.get() && h("button", { "data-action": "sign-out" }, "Sign out"),
    ),
  ];
}
