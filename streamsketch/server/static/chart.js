// A statistic over time with its interval as a band, drawn by uPlot.

import { h, show } from "./dom.js";
import { short, span } from "./format.js";
import { STATISTICS, intervalText, valueText } from "./statistics.js";

const HEIGHT = 250;
const FONT = "12px Inter, system-ui, sans-serif";
const DARK = matchMedia("(prefers-color-scheme: dark)");
const DAY = "{MMM} {D}";
// Rows are [least seconds between ticks, label, then the label at a new year, month and day].
const TIME_LABELS = [
  [365 * 86400, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * 86400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, DAY, "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", `\n${DAY}`, null, `\n${DAY}`, null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", `\n${DAY}`, null, `\n${DAY}`, null, null, null, 1],
];

/** The chart of a reply from /v1/series. */
export function chart(series) {
  return Object.assign(document.createElement("band-chart"), { series });
}

class BandChart extends HTMLElement {
  #plot;
  #readout = h("p.readout");
  #pointed = null; // the point under the pointer or the arrow keys; null follows the newest
  #resizes = new ResizeObserver(() => this.#plot.setSize(this.#size()));
  #recolour = () => this.#plot.redraw();

  connectedCallback() {
    this.tabIndex = 0;
    this.role = "group";
    this.ariaLabel = "Chart. The arrow keys move through its points.";
    this.append(this.#readout);
    this.#plot = new uPlot(this.#options(), this.#data(), this);
    this.#resizes.observe(this);
    DARK.addEventListener("change", this.#recolour);
    this.onkeydown = (event) => this.#step(event);
    this.onblur = () => this.#point(null);
    this.#describe();
  }

  disconnectedCallback() {
    this.#resizes.disconnect();
    DARK.removeEventListener("change", this.#recolour);
    this.#plot.destroy();
  }

  adopt({ series }) {
    if (series === this.series) return;
    this.series = series;
    this.#plot.setData(this.#data());
    this.#describe();
  }

  #size() {
    return { width: this.clientWidth, height: HEIGHT };
  }

  // A step that is still filling is dashed, so that its smaller count does not look like a fall.
  #data() {
    const { points } = this.series;
    const bound = (side) => points.map((point) => point[side] ?? point.value);
    const nearPartial = (index) => points.slice(Math.max(0, index - 1), index + 2).some((point) => point.partial);
    return [
      points.map((point) => Date.parse(point.from) / 1000),
      bound("high"),
      bound("low"),
      points.map((point) => (point.partial ? null : point.value)),
      points.map((point, index) => (nearPartial(index) ? point.value : null)),
    ];
  }

  #options() {
    const colour = (name) => () => getComputedStyle(this).getPropertyValue(name);
    const axis = { stroke: colour("--muted"), font: FONT, ticks: { show: false }, gap: 9 };
    const edge = { width: 0, points: { show: false } };
    const line = { stroke: colour("--accent"), width: 2 };
    const dots = { size: 5, fill: colour("--accent"), filter: lonePoints };
    return {
      ...this.#size(),
      padding: [10, 16, 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { size: (_, index) => (index > 2 ? 8 : 0) } },
      scales: {
        x: { range: (_, first, last) => this.#timeRange(first, last) },
        y: { range: (_, least, most) => this.#valueRange(least, most) },
      },
      axes: [
        { ...axis, grid: { show: false }, values: TIME_LABELS, space: 70, size: 46 },
        { ...axis, grid: { stroke: colour("--line"), width: 1 }, values: (_, ticks) => this.#labels(ticks), size: 58 },
      ],
      series: [{}, edge, edge, { ...line, points: dots }, { ...line, dash: [3, 4], points: dots }],
      bands: [{ series: [1, 2], fill: colour("--band") }],
      hooks: { setCursor: [(plot) => this.#describe(plot.cursor.idx)] },
    };
  }

  #timeRange(first, last) {
    const step = this.series.step_seconds;
    return this.series.points.length > 1 ? [first, last] : [this.#data()[0][0] - step, this.#data()[0][0] + step];
  }

  #valueRange(least, most) {
    const fixed = STATISTICS[this.series.statistic].range;
    if (fixed?.[0] < 0) return fixed;
    const [low, high] = [Math.min(0, 1.05 * least), Math.min(fixed?.[1] ?? Infinity, Math.max(0, 1.05 * most))];
    return low === high ? [0, 1] : [low, high];
  }

  #labels(ticks) {
    const share = STATISTICS[this.series.statistic].range?.[0] === 0;
    return ticks.map((tick) => (share ? `${short(100 * tick)}%` : short(tick)));
  }

  #step(event) {
    const last = this.series.points.length - 1;
    const at = this.#pointed ?? last;
    const next = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    this.#point(Math.max(0, Math.min(last, next)));
  }

  #point(index) {
    this.#readout.ariaLive = index === null ? "off" : "polite";
    const left = index === null ? -10 : Math.max(0, this.#plot.valToPos(this.#plot.data[0][index], "x"));
    this.#plot.setCursor({ left, top: index === null ? -10 : 0 });
    this.#describe(index);
  }

  #describe(index = this.#pointed) {
    const { points, statistic } = this.series;
    this.#pointed = index;
    const point = points[index] ?? points.at(-1);
    show(
      this.#readout,
      h("strong", valueText(statistic, point)),
      h("span", intervalText(statistic, point)),
      h("span.when", span(point.from, point.to), point.partial && " (still filling)"),
    );
  }
}

/** The points with no neighbour, which a line alone would leave unseen. */
function lonePoints(plot, series) {
  const values = plot.data[series];
  return [...values.keys()].filter((i) => values[i] !== null && values[i - 1] == null && values[i + 1] == null);
}

customElements.define("band-chart", BandChart);
