// The GOP strip: every frame as a bar, by type, size and state. Shape tells the states apart, not only colour.

const STATES = {
  ".": { style: "intact", name: "intact", meaning: "Intact" },
  h: { style: "hit", name: "hit", meaning: "Hit: part of it was lost" },
  d: { style: "inherited", name: "inherits damage", meaning: "Arrived whole, but inherits damage" },
  x: { style: "lost", name: "lost", meaning: "Lost whole; type and size are inferred" },
};
const UNKNOWN_STATE = { style: "intact", meaning: "State unknown" };
const BAR_FLOOR = 58;
const TALLEST_BAR = 46;
const SHORTEST_BAR = 5;
const LINE_HEIGHT = 70;
const CARD_MARGIN = 14; // padding and border
const CARD_GAP = 6;
const NARROWEST_CARD = 130;
const LONGEST_LEAD_IN = 3;
const [NARROWEST_PITCH, WIDEST_PITCH] = [8, 14];

function frameShapes(state, kind, x, width, floor, height) {
  const outlined = state.style === "inherited" || state.style === "lost" ? 0.5 : 0;
  const top = floor - height;
  const bar = svg("rect", {
    class: `frame ${state.style}${kind === "I" ? " key" : ""}`,
    x: x + outlined, y: top + outlined, width: width - 2 * outlined, height: height - 2 * outlined,
  });
  const middle = x + width / 2;
  const d = { hit: `M${middle} ${top - 2}l4 -7h-8z`, lost: `M${middle - 3} ${top - 9}l6 6m0 -6l-6 6` }[state.style];
  return d ? [bar, svg("path", { class: `mark ${state.style}`, d })] : [bar];
}

function drawLegend(list) {
  const sample = (state) => svg("svg", { "aria-hidden": true }, ...frameShapes(state, "P", 2, 8, 20, 11));
  const states = Object.values(STATES).map((state) => html("li", "", sample(state), state.name));
  list.replaceChildren(...states, html("li", "", "taller is larger"));
}

const frameCount = (gop) => gop.pattern?.length ?? gop.frame_states?.length ?? 0;
const gopName = (gop) => `GOP ${gop.gop}${gop.part ? `, part ${gop.part + 1}` : ""}`;

function gopFigures(gop) {
  const range = gop.psnr_low_db !== null && gop.psnr_high_db > gop.psnr_low_db;
  const damage = [
    known(gop.psnr_db, (db) => `PSNR ${db} dB${range ? ` (${gop.psnr_low_db} to ${gop.psnr_high_db})` : ""}`),
    known(gop.ssim, (ssim) => `SSIM ${ssim}`),
    known(gop.damaged_area, (share) => `${percent(100 * share)} of the picture area damaged`),
    known(gop.lost_bytes, (bytes) => `about ${counted(bytes, "byte")} lost`),
  ];
  return joined([
    scoreAgainstCoding(gop),
    ...(gop.impaired ? damage : []),
    `${counted(gop.packets, "packet")} received`,
    known(gop.bitrate_kbps, bitRate),
    known(gop.qp, (qp) => `QP ${qp}`),
    known(gop.jitter_ms, (ms) => `jitter ${ms} ms`),
    known(gop.mos_g1070, (mos) => `G.1070 ${mos.toFixed(1)}`),
    known(gop.mos_nvqm, (mos) => `NVQM ${mos.toFixed(1)}`),
  ]);
}

class Strip {
  constructor(details, gops, flags, { shown, chosen }) {
    Object.assign(this, { gops, flags, shown, chosen });
    this.element = details.querySelector(".strip");
    this.caption = details.querySelector(".chosen");
    this.buttons = details.querySelectorAll("[data-move]");
    this.largestFrame = largest(gops.map((gop) => largest(gop.frame_bytes ?? [])));
    this.usualFrames = gops.map(frameCount).sort((a, b) => a - b)[Math.floor(gops.length * 0.6)] || 1;
    this.current = this.first = this.last = this.frame = 0;
    drawLegend(details.querySelector(".section-head .legend"));
    for (const button of this.buttons) {
      button.onclick = () => known(this.target(button.dataset.move), (index) => this.page(index, button.dataset.move));
    }
    makeExplorable(this.element, {
      point: (event) => this.pointWith(event),
      choose: () => this.pointed !== undefined && this.select(this.pointed),
      keys: {
        ArrowLeft: () => this.step(-1), ArrowRight: () => this.step(1),
        ArrowUp: () => this.go(this.current - 1, 0), ArrowDown: () => this.go(this.current + 1, 0),
        Home: () => this.go(0, 0), End: () => this.go(gops.length - 1, 0),
      },
    });
  }

  /** The GOP that a button leads to, if any. */
  target(move) {
    if (move === "earlier") return this.first > 0 ? this.first - 1 : null;
    if (move === "later") return this.last < this.gops.length - 1 ? this.last + 1 : null;
    const next = this.gops.findIndex((gop, index) => gop.impaired && index > this.current);
    return next >= 0 ? next : this.gops.findIndex((gop) => gop.impaired);
  }

  page(index, move) {
    if (move === "damage") this.reveal(index);
    else this.draw(move === "later" ? index : this.firstOfPageEnding(index));
    this.select(index);
  }

  /** Chooses the frame pitch at which usual GOPs fill a row. */
  measure() {
    this.width = this.element.clientWidth;
    this.rows = this.width < 600 ? 3 : 2;
    const cardAt = (pitch) => Math.max(NARROWEST_CARD, this.usualFrames * pitch) + CARD_MARGIN + CARD_GAP;
    const perRow = Math.max(1, Math.floor((this.width + CARD_GAP) / cardAt(NARROWEST_PITCH + 1)));
    const room = (this.width + CARD_GAP) / perRow - CARD_MARGIN - CARD_GAP - 1;
    this.pitch = clamp(room / this.usualFrames, NARROWEST_PITCH, WIDEST_PITCH);
    this.perLine = Math.max(1, Math.floor((this.width - CARD_MARGIN - 2) / this.pitch + 0.2));
  }

  drawingWidth(gop) {
    return Math.floor(Math.max(NARROWEST_CARD, Math.min(frameCount(gop), this.perLine) * this.pitch));
  }

  /** How many GOPs fit on a page, from `start` on in `direction`. */
  fitting(start, direction) {
    let [count, rows, used] = [0, 0, Infinity];
    for (let gop = this.gops[start]; gop; gop = this.gops[start + ++count * direction]) {
      const width = this.drawingWidth(gop) + CARD_MARGIN + CARD_GAP;
      if (used + width > this.width + CARD_GAP) [rows, used] = [rows + (Math.ceil(frameCount(gop) / this.perLine) || 1), 0];
      if (rows > this.rows && count) break;
      used += width;
    }
    return count;
  }

  firstOfPageEnding(index) {
    let first = index - this.fitting(index, -1) + 1;
    while (first + this.fitting(first, 1) <= index) first++;
    return first;
  }

  /** Draws a full page that holds the GOP at `index`, from just before its run of damage where there is room. */
  reveal(index) {
    this.measure();
    let before = index - 1;
    while (before > index - LONGEST_LEAD_IN && this.gops[before]?.impaired) before--;
    const wanted = Math.min(before, this.firstOfPageEnding(this.gops.length - 1));
    this.draw(Math.max(0, wanted, this.firstOfPageEnding(index)));
  }

  draw(first) {
    this.first = first;
    this.last = first + this.fitting(first, 1) - 1;
    const page = this.gops.slice(first, this.last + 1);
    this.element.replaceChildren(...page.map((gop, index) => this.card(gop, page[index - 1])));
    for (const button of this.buttons) button.ariaDisabled = this.target(button.dataset.move) === null;
    this.shown(page[0], page.at(-1));
  }

  card(gop, previous) {
    const count = frameCount(gop);
    const width = this.drawingWidth(gop);
    const drawing = svg("svg", { width, height: LINE_HEIGHT * (Math.ceil(count / this.perLine) || 1) });
    for (let frame = 0; frame < count; frame++) {
      const { x, y } = this.cell(frame);
      const kind = gop.pattern?.[frame] ?? "?";
      const bytes = gop.frame_bytes?.[frame];
      const share = this.largestFrame && bytes !== undefined ? Math.sqrt(bytes / this.largestFrame) : 0.5;
      const height = Math.round(SHORTEST_BAR + (TALLEST_BAR - SHORTEST_BAR) * share);
      const state = STATES[gop.frame_states?.[frame]] ?? UNKNOWN_STATE;
      const label = { class: kind === "I" ? "key" : "", x: x + this.pitch / 2, y: y + BAR_FLOOR + 10 };
      drawing.append(...frameShapes(state, kind, x + 1, this.pitch - 2, y + BAR_FLOOR, height), svg("text", label, kind));
    }
    if (!count) drawing.append(svg("text", { x: width / 2, y: LINE_HEIGHT / 2 }, "frames unknown"));
    const roomy = width >= 200;
    const heading = html("p", "", joined([roomy && gopName(gop), clock(gop.time, 1)]));
    if (gop.mos !== null) heading.append(html(gop.impaired ? "b" : "span", "", `MOS ${gop.mos.toFixed(1)}`));
    const skips = previous && previous.serial + 1 !== gop.serial;
    return html("div", skips ? "gop after-gap" : "gop", heading, drawing);
  }

  cell(frame) {
    return { x: (frame % this.perLine) * this.pitch, y: Math.floor(frame / this.perLine) * LINE_HEIGHT };
  }

  select(index) {
    this.current = index;
    const gop = this.gops[index];
    [...this.element.children].forEach((card, place) => card.classList.toggle("current", this.first + place === index));
    this.caption.replaceChildren(
      html("b", "", `${gopName(gop)} at ${clock(gop.time, 1)}: `),
      gop.cause,
      html("small", "", joined([gopFigures(gop), this.caveats(gop)])),
    );
    this.chosen(gop);
  }

  caveats(gop) {
    return joined(gop.flags.map((flag) => this.flags[flag]));
  }

  step(frames) {
    const frame = tip.element.hidden ? this.frame : this.frame + frames;
    if (frame < 0 && this.current > 0) this.go(this.current - 1, Infinity);
    else if (frame >= frameCount(this.gops[this.current]) && this.current < this.gops.length - 1) this.go(this.current + 1, 0);
    else this.go(this.current, frame);
  }

  go(wanted, frame) {
    const index = clamp(wanted, 0, this.gops.length - 1);
    if (index < this.first || index > this.last) this.page(index, index < this.first ? "earlier" : "later");
    else this.select(index);
    this.element.children[index - this.first].scrollIntoView({ block: "nearest" });
    this.pointAt(index, frame);
  }

  pointWith(event) {
    const card = event.target.closest(".gop");
    this.pointed = card ? this.first + [...this.element.children].indexOf(card) : undefined;
    if (!card) return tip.hide();
    const box = card.lastChild.getBoundingClientRect();
    const column = clamp(Math.floor((event.clientX - box.left) / this.pitch), 0, this.perLine - 1);
    const line = Math.floor(clamp(event.clientY - box.top, 0, box.height - 1) / LINE_HEIGHT);
    this.pointAt(this.pointed, line * this.perLine + column);
  }

  pointAt(index, wanted) {
    const gop = this.gops[index];
    const count = frameCount(gop);
    const frame = (this.frame = Math.max(0, Math.min(wanted, count - 1)));
    const marker = svg("rect", { class: "pointed", ...this.cell(frame), width: this.pitch, height: LINE_HEIGHT });
    this.element.children[index - this.first].lastChild.append(marker);
    const kind = gop.pattern?.[frame]?.toUpperCase();
    const size = known(gop.frame_bytes?.[frame], (bytes) => counted(bytes, "byte"));
    tip.show([
      count && joined([`Frame ${frame + 1} of ${count}`, /[IPB]/.test(kind ?? "") && `${kind} frame`, size]),
      count && (STATES[gop.frame_states?.[frame]] ?? UNKNOWN_STATE).meaning,
      html("small", "", joined([gopName(gop), scoreAgainstCoding(gop)])),
      html("small", "", joined([capitalised(gop.cause), this.caveats(gop)])),
    ], marker);
  }
}
