// Elements, wording and the tooltip. Text only ever enters the page as text nodes.

function html(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);
const known = (value, describe) => (value === null || value === undefined ? "" : describe(value));
const joined = (parts, separator = " · ") => parts.filter(Boolean).join(separator);
const whole = (value) => Math.round(value).toLocaleString("en-US");
const counted = (amount, noun) => `${whole(amount)} ${noun}${amount === 1 ? "" : "s"}`;
const bitRate = (kbps) => (kbps < 1000 ? `${whole(kbps)} kbit/s` : `${+(kbps / 1000).toFixed(1)} Mbit/s`);
const percent = (value) => `${+value.toPrecision(2)}%`;
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const named = (columns) => (row) => Object.fromEntries(columns.map((name, index) => [name, row[index]]));

/** The reader's choice of time zone, remembered where the browser allows it. */
const zone = {
  isLocal: false,
  /** Seconds ahead of UTC at that time, which summer time changes. */
  offset(time) {
    return (this.isLocal && -60 * new Date(time * 1000).getTimezoneOffset()) || 0;
  },
  name(time) {
    const minutes = Math.round(this.offset(time) / 60);
    const hours = `${minutes < 0 ? "−" : "+"}${Math.floor(Math.abs(minutes) / 60)}`;
    return minutes ? `UTC${hours}${minutes % 60 ? `:${String(Math.abs(minutes) % 60).padStart(2, "0")}` : ""}` : "UTC";
  },
};

function clock(time, decimals = 0) {
  const ofDay = (((time + zone.offset(time)) % 86400) + 86400) % 86400;
  return new Date(Math.round(ofDay * 1000)).toISOString().slice(11, decimals ? 20 + decimals : 19);
}

const day = (time) => new Date((time + zone.offset(time)) * 1000).toJSON()?.split("T")[0] ?? "";

function scoreAgainstCoding({ mos, mos_coding: coding }) {
  if (mos === null) return "";
  const differs = coding !== null && coding.toFixed(1) !== mos.toFixed(1);
  return `MOS ${mos.toFixed(1)}${differs ? ` (${coding.toFixed(1)} without loss)` : ""}`;
}

/** The index of the item at which `distance` is least. */
function nearest(items, distance) {
  return items.reduce((best, item, index) => (distance(item) < distance(items[best]) ? index : best), 0);
}

const tip = {
  element: document.getElementById("tip"),
  shownAt: 0,
  marker: null,

  /** Shows `lines` beside `marker`, which is removed when the tooltip goes. */
  show(lines, marker) {
    this.hide();
    this.shownAt = performance.now();
    this.marker = marker;
    this.element.replaceChildren(...lines.filter(Boolean).map((line) => html("p", "", line)));
    this.element.hidden = false;
    this.place();
  },

  place() {
    if (this.element.hidden) return;
    const target = this.marker.getBoundingClientRect();
    const { offsetWidth: width, offsetHeight: height, style } = this.element;
    const { clientWidth, clientHeight } = document.documentElement;
    if (target.bottom < 0 || target.top > clientHeight) return this.hide();
    const above = target.top - height - 6;
    const top = above >= 0 ? above : Math.min(target.bottom + 6, clientHeight - height);
    style.left = `${clamp(target.left - width / 2, 8, clientWidth - width - 8)}px`;
    style.top = `${top}px`;
  },

  hide() {
    this.marker?.remove();
    this.element.hidden = true;
  },
};

/** Gives a drawing the same details by mouse, finger and keyboard. */
function makeExplorable(element, { point, choose, keys }) {
  element.onpointermove = element.onpointerdown = point;
  element.onclick = (event) => {
    point(event);
    choose();
  };
  element.onpointerleave = (event) => event.pointerType === "mouse" && tip.hide();
  element.onblur = () => tip.hide();
  element.onkeydown = (event) => {
    if (!keys[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    keys[event.key]();
  };
}

addEventListener("scroll", () => tip.place(), { passive: true });
addEventListener("keydown", (event) => event.key === "Escape" && tip.hide());
addEventListener("pointerdown", (event) => event.target.closest(".timeline, .strip") || tip.hide());
