// MOS, loss and bit rate over time, on one axis, with the alerts marked. The lines run on through an outage.

const PLOT_LEFT = 66;
const PLOT_RIGHT = 6;
const ALERT_LANE = 16;
const PANELS = { mos: { top: 28, height: 96 }, loss: { top: 154, height: 40 }, rate: { top: 224, height: 40 } };
const PLOT_BOTTOM = PANELS.rate.top + PANELS.rate.height;
const TICK_STEPS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];
const TICK_SPACING = 84;
// A stream that fills less of the shared axis than this gets the whole width to itself.
const LEAST_SHARE_OF_AXIS = 0.4;
const BAND_NAMES = { outage: "no picture", stall: "stalled", corrupt: "corrupt", still: "still picture" };
const LETTER_WIDTH = 6.5;

/** The position, 0 to 1, of `time` on the axis that `knots` describe. */
function axisPosition(knots, time) {
  const after = knots.findIndex(([knot]) => knot > time);
  if (after <= 0) return after === 0 ? 0 : knots.at(-1)[1];
  const [[start, from], [end, to]] = [knots[after - 1], knots[after]];
  return from + ((to - from) * (time - start)) / (end - start);
}

function roundedUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 1.5, 2, 3, 4, 5, 6, 8, 10].find((step) => step * unit >= value * 0.999999);
}

class Timeline {
  constructor(element, points, { alerts, incidents }, knots, { causeAt, choose }) {
    Object.assign(this, { element, knots, causeAt });
    this.points = points.sort((a, b) => a.time - b.time);
    this.alerts = alerts.map(([start, end, rule, gravity]) => ({ start, end: end ?? Infinity, rule, gravity }));
    this.bands = incidents.map(([time, end, kind, message]) => ({ time, duration_s: end - time, kind, message }));
    // Where the cursor can stand. No GOPs come in an outage, so the outage itself is such a place.
    this.stops = [...this.points, ...this.bands.filter(isFreeze)].sort((a, b) => a.time - b.time);
    this.index = nearest(this.stops, (stop) => (stop.kind ? -stop.duration_s : stop.mos ?? -stop.loss_pct));
    const chooseCurrent = () => choose(this.stops[this.index]);
    const move = (steps) => () => this.pointAt(this.index + steps);
    makeExplorable(element, {
      point: (event) => {
        const x = event.clientX - element.getBoundingClientRect().left;
        const away = (stop) => Math.max(stop.left - x, x - stop.right);
        this.pointAt(nearest(this.stops, (stop) => (stop.kind && away(stop) <= 0 ? -Infinity : away(stop))));
      },
      choose: chooseCurrent,
      keys: {
        ArrowLeft: move(-1), ArrowRight: move(1), PageUp: move(-10), PageDown: move(10),
        Home: move(-Infinity), End: move(Infinity), Enter: chooseCurrent, " ": chooseCurrent,
      },
    });
  }

  draw() {
    this.width = this.element.clientWidth;
    this.right = this.width - PLOT_RIGHT;
    this.fitAxis();
    this.shade = svg("rect", { class: "shown", y: PANELS.mos.top, height: PLOT_BOTTOM - PANELS.mos.top });
    const height = PLOT_BOTTOM + 20 + (this.alerts.length ? ALERT_LANE : 0);
    this.shadeLabel = svg("g", {},
      svg("rect", { class: "shown key", x: this.right - 96, y: PANELS.loss.top - 18, width: 21, height: 12 }),
      svg("text", { x: this.right - 70, y: PANELS.loss.top - 8 }, "in the strip"),
    );
    const parts = [this.shade, this.shadeLabel, ...this.mos(), ...this.rate(), ...this.outages(), ...this.loss(), ...this.alertMarks()];
    this.root = svg("svg", { width: this.width, height, "aria-hidden": true }, ...parts, ...this.ticks(height));
    this.element.replaceChildren(this.root);
  }

  fitAxis() {
    const position = (time) => axisPosition(this.knots, time);
    let from = position(this.stops[0].time);
    let to = largest(this.stops.map((point) => position(point.time + point.duration_s)));
    if (to - from >= LEAST_SHARE_OF_AXIS || to === from) [from, to] = [0, 1];
    this.scale = (this.right - PLOT_LEFT) / (to - from);
    this.unclampedX = (time) => PLOT_LEFT + (position(time) - from) * this.scale;
    this.x = (time) => clamp(this.unclampedX(time), PLOT_LEFT, this.right);
    this.points.forEach((point, index) => {
      const next = this.points[index + 1];
      const end = point.time + point.duration_s;
      point.joinsNext = next !== undefined && next.time - end <= Math.max(0.5, point.duration_s);
      point.left = this.x(point.time);
      point.right = Math.max(point.left + 0.01, this.x(point.joinsNext ? next.time : end));
    });
    for (const band of this.bands) {
      band.left = this.x(band.time);
      band.right = Math.max(band.left + 2, this.x(band.time + band.duration_s));
    }
  }

  /** Grid lines and a heading; returns them and the function from a value to its height. */
  panel({ top, height }, heading, low, high, marks, label) {
    const y = (value) => top + height * (1 - (clamp(value, low, high) - low) / (high - low));
    const parts = marks.flatMap((value) => [
      svg("path", { class: "grid", d: `M${PLOT_LEFT} ${y(value)}H${this.right}` }),
      svg("text", { class: "end", x: PLOT_LEFT - 6, y: y(value) + 4 }, label(value)),
    ]);
    return [[...parts, svg("text", { class: "heading", x: PLOT_LEFT, y: top - 8 }, heading)], y];
  }

  steps(field, y) {
    let drawing = false;
    return this.points.map((point) => {
      const value = point[field];
      const step = known(value, () => `${drawing ? "L" : "M"}${point.left} ${y(value)}H${point.right}`);
      drawing = value !== null && point.joinsNext;
      return step;
    }).join("");
  }

  /** One box for each point for which `extent` gives a top and a bottom. */
  boxes(extent, leastWidth = 0) {
    return this.points.map((point) => known(extent(point), ([top, bottom]) =>
      `M${point.left} ${top}h${Math.max(leastWidth, point.right - point.left)}V${bottom}H${point.left}z`)).join("");
  }

  remark({ top, height }, text) {
    return svg("text", { class: "middle", x: (PLOT_LEFT + this.right) / 2, y: top + height / 2 + 4 }, text);
  }

  mos() {
    const merged = this.points.some((point) => point.gops > 1);
    const [frame, y] = this.panel(PANELS.mos, merged ? "Lowest MOS" : "MOS", 1, 5, [1, 2, 3, 4, 5], String);
    if (this.points.every((point) => point.mos === null)) {
      return [...frame, this.remark({ ...PANELS.mos, height: PANELS.mos.height * 0.75 }, "not scored")];
    }
    const lostToNetwork = (point) =>
      point.mos !== null && point.mos_coding > point.mos
        ? [y(point.mos_coding), y(point.mos)]
        : null;
    const keyY = PANELS.mos.top - 12;
    return [
      ...frame,
      svg("path", { class: "network", d: this.boxes(lostToNetwork) }),
      svg("path", { class: "coding-line", d: `${this.steps("mos_coding", y)}M${this.right - 96} ${keyY}h21` }),
      svg("text", { x: this.right - 70, y: keyY + 4 }, "without loss"),
      svg("path", { class: "mos-line", d: this.steps("mos", y) }),
    ];
  }

  /** Covers each time without a picture, and carries the lines through it: a score of 1, and no bits in an outage. */
  outages() {
    const floor = ({ top, height }) => top + height;
    const scoreAt = (x) => this.points.find((point) => point.left - 3 <= x && x <= point.right + 3 && point.mos !== null)?.mos ?? 1;
    const y = (mos) => floor(PANELS.mos) - (PANELS.mos.height * (mos - 1)) / 4;
    return this.bands.flatMap((band) => {
      const { left, right, kind } = band;
      const cover = ({ top, height }) => svg("rect", { class: `band ${kind}`, x: left, y: top, width: right - left, height });
      const parts = [cover(PANELS.mos)];
      if (isFreeze(band)) {
        const d = `M${left} ${y(scoreAt(left - 3))}V${y(1)}H${right}V${y(scoreAt(right + 3))}`;
        parts.push(svg("path", { class: "mos-line", d }));
      }
      if (kind === "outage") {
        parts.push(cover(PANELS.rate), svg("path", { class: "rate-line", d: `M${left} ${floor(PANELS.rate)}H${right}` }));
      }
      if (right - left > LETTER_WIDTH * BAND_NAMES[kind].length) {
        parts.push(svg("text", { class: "middle band-name", x: (left + right) / 2, y: y(3) + 4 }, BAND_NAMES[kind]));
      }
      return parts;
    });
  }

  loss() {
    const peak = largest(this.points.map((point) => point.loss_pct));
    const high = peak ? roundedUp(peak) : 1;
    const [frame, y] = this.panel(PANELS.loss, "Packet loss", 0, high, peak ? [0, high] : [0], percent);
    if (!peak) {
      const measured = this.points.some((point) => point.loss_pct !== null);
      return [...frame, this.remark(PANELS.loss, measured ? "none" : "cannot be measured here")];
    }
    const bars = (field) => this.boxes((point) => (point[field] ? [Math.min(y(point[field]), y(0) - 2), y(0)] : null), 1.5);
    const unrepaired = svg("path", { class: "loss-bars", d: bars("unrepaired_pct") });
    if (this.points.every((point) => point.unrepaired_pct >= (point.loss_pct ?? 0))) return [...frame, unrepaired];
    const key = (x, style, text) => [
      svg("rect", { class: style, x, y: PANELS.loss.top - 17, width: 10, height: 10 }),
      svg("text", { x: x + 14, y: PANELS.loss.top - 8 }, text),
    ];
    const keys = key(PLOT_LEFT + 88, "repaired-key", "repaired");
    const hasRoom = this.width > 480;
    if (hasRoom && this.points.some((point) => point.unrepaired_pct)) keys.push(...key(PLOT_LEFT + 160, "unrepaired-key", "left after repair"));
    return [...frame, svg("path", { class: "repaired-bars", d: bars("loss_pct") }), unrepaired, ...keys];
  }

  rate() {
    // A GOP cut short after its I frame has a huge rate, which must not flatten all the others.
    const isCovered = ({ left, right }) => this.bands.some((band) => band.kind === "outage" && band.left < (left + right) / 2 && (left + right) / 2 < band.right);
    const rated = this.points.filter((point) => point.bitrate_kbps && !(point.gops === 1 && isCovered(point)));
    const usual = rated.map((point) => point.duration_s).sort((a, b) => a - b)[rated.length >> 1];
    const peak = largest(rated.filter((point) => point.duration_s >= usual / 2).map((point) => point.bitrate_kbps));
    const high = peak ? roundedUp(peak) : 1;
    const label = (kbps) => (kbps ? bitRate(kbps) : "0");
    const [frame, y] = this.panel(PANELS.rate, "Bit rate", 0, high, peak ? [0, high] : [0], label);
    if (!peak) return [...frame, this.remark(PANELS.rate, "unknown")];
    const area = (point) => (point.bitrate_kbps ? [y(point.bitrate_kbps), y(0)] : null);
    return [
      ...frame,
      svg("path", { class: "rate-area", d: this.boxes(area) }),
      svg("path", { class: "rate-line", d: this.steps("bitrate_kbps", y) }),
    ];
  }

  alertMarks() {
    if (!this.alerts.length) return [];
    const y = PLOT_BOTTOM + 7;
    const gravestLast = [...this.alerts].sort((a, b) => a.gravity - b.gravity);
    const marks = gravestLast.flatMap(({ start, end, gravity }) => [
      svg("rect", { class: `alert-span gravity-${gravity}`, x: this.x(start), y: y + 6, width: Math.max(0, this.x(end) - this.x(start)), height: 4 }),
      svg("path", { class: `alert-mark gravity-${gravity}`, d: `M${this.x(start)} ${y}l5 10h-10z` }),
    ]);
    return [svg("text", { class: "end", x: PLOT_LEFT - 8, y: y + 10 }, "alerts"), ...marks];
  }

  ticks(height) {
    const labels = [];
    let free = 0;
    for (let run = 0; run < this.knots.length; run += 2) {
      const [[start, from], [end, to]] = this.knots.slice(run, run + 2);
      const least = (TICK_SPACING * (end - start)) / ((to - from) * this.scale) || 1;
      const step = TICK_STEPS_S.find((seconds) => seconds >= least) ?? 86400 * Math.ceil(least / 86400);
      const first = Math.ceil(Math.max(start, this.stops[0].time - this.width * least) / step);
      const count = Math.min(2 * this.width, Math.floor(end / step) - first + 1);
      const times = count > 0 ? Array.from({ length: count }, (_, index) => (first + index) * step) : [start];
      for (const time of times) {
        const x = this.unclampedX(time);
        if (x < Math.max(free, PLOT_LEFT) || x > this.width - 30) continue;
        free = x + TICK_SPACING * 0.8;
        labels.push(svg("path", { class: "grid", d: `M${x} ${PLOT_BOTTOM}v5` }));
        labels.push(svg("text", { class: "middle", x, y: height - 3 }, tickLabel(time, step)));
      }
    }
    return labels;
  }

  /** Shades the time that the GOP strip shows. */
  mark(start, end) {
    const width = Math.max(3, this.x(end) - this.x(start));
    this.shade.setAttribute("x", this.x(start));
    this.shade.setAttribute("width", width);
    const isEverything = width > 0.9 * (this.right - PLOT_LEFT);
    for (const part of [this.shade, this.shadeLabel]) part.setAttribute("visibility", isEverything ? "hidden" : "visible");
  }

  pointAt(index) {
    this.index = clamp(index, 0, this.stops.length - 1);
    const point = this.stops[this.index];
    const end = point.time + point.duration_s;
    const cursor = svg("path", { class: "cursor", d: `M${(point.left + point.right) / 2} ${PANELS.mos.top}V${PLOT_BOTTOM}` });
    const rules = new Set(this.alerts.filter((a) => a.start <= end && a.end > point.time).map((a) => a.rule));
    const alerts = rules.size ? `▲ Alert: ${[...rules].join(", ")}` : "";
    this.root.append(cursor);
    if (point.kind) return tip.show([`${clock(point.time, 1)} to ${clock(end, 1)}`, point.message, alerts], cursor);
    const when = point.gops > 1 ? `to ${clock(end, 1)}, worst of ${point.gops} GOPs` : zone.name(point.time);
    const afterRepair = point.unrepaired_pct < point.loss_pct ? `, and ${percent(point.unrepaired_pct)} after repair` : "";
    tip.show([
      `${clock(point.time, 1)} ${when}`,
      joined([scoreAgainstCoding(point), known(point.bitrate_kbps, bitRate)]),
      point.packets_lost ? `Loss ${percent(point.loss_pct ?? 0)}${afterRepair}` : known(point.packets_lost, () => "No packets lost"),
      this.causeAt(point),
      alerts,
    ], cursor);
  }
}

const isFreeze = (band) => band.kind === "outage" || band.kind === "stall";

function tickLabel(time, step) {
  if (step < 86400) return step < 60 ? clock(time, step < 1 ? 1 : 0) : clock(time).slice(0, 5);
  return day(time);
}
