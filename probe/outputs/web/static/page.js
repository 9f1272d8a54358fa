// Draws a stream when it is opened, follows links to moments, and filters the lists, and switches to local time.

const FEWEST_STREAMS_TO_FILTER = 8;
const isLive = document.getElementById("pause") !== null;
const filter = document.getElementById("filter");
const localTimeButton = document.getElementById("local-time");
const drawn = new WeakMap();
// By stream, the GOP that the reader chose. It outlasts redrawing and the live page's refreshes.
const choices = new Map();

const readData = (element) => JSON.parse(element.textContent);

function drawStream(details) {
  const block = details.querySelector("script");
  if (!details.open || details.hidden || !block) return;
  if (!drawn.has(details)) drawn.set(details, connect(details, readData(block)));
  drawn.get(details)();
}

/** Ties a stream's timeline to its strip; returns the function that draws both. */
function connect(details, data) {
  const shared = readData(document.getElementById("shared"));
  const gops = data.gops.map(named(shared.gopColumns));
  const points = data.points.map(named(shared.pointColumns));
  const within = (point, gop) => gop.time >= point.time && gop.time < point.time + point.duration_s - 0.0005;
  const worstIn = (point) => {
    const away = (gop) => (within(point, gop) ? (gop.mos ?? 5) - 10 * gop.impaired - 5 : Math.abs(gop.time - point.time));
    return point.gops > 1 ? nearest(gops, away) : nearest(gops, (gop) => Math.abs(gop.time - point.time));
  };
  const show = (index) => {
    strip.reveal(index);
    strip.select(index);
  };
  const timeline = new Timeline(details.querySelector(".timeline"), points, data, shared.axis, {
    causeAt: (point) => known(gops[worstIn(point)], (gop) => (gop.impaired && within(point, gop) ? capitalised(gop.cause) : "")),
    choose: (point) => show(worstIn(point)),
  });
  const strip = new Strip(details, gops, data.flags, {
    shown: (first, last) => timeline.mark(first.time, last.time + (last.duration_s ?? 0)),
    chosen: (gop) => choices.set(details.id, gop.serial),
  });
  return () => {
    const choice = choices.get(details.id);
    const serial = choice ?? data.worst ?? (isLive ? gops.at(-1) : gops[0]).serial;
    timeline.draw();
    show(nearest(gops, (gop) => Math.abs(gop.serial - serial)));
    if (choice === undefined) choices.delete(details.id);
  };
}

function showTimes() {
  const times = [...document.querySelectorAll("time[data-at]")];
  for (const element of times) {
    const time = Number(element.dataset.at);
    element.textContent = "dated" in element.dataset ? joined([day(time), clock(time), zone.name(time)], " ") : clock(time);
  }
  for (const label of document.querySelectorAll(".zone")) label.textContent = zone.name(Number(times[0]?.dataset.at));
}

function useLocalTime(isLocal) {
  zone.isLocal = isLocal;
  localTimeButton.ariaPressed = isLocal;
  localTimeButton.hidden = false;
}

/** Storage may be forbidden, and then the choice lasts only until the page is closed. */
function remembered(key, value) {
  try {
    if (value !== undefined) localStorage.setItem(key, value);
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}

function drawPage() {
  showTimes();
  const streams = [...document.querySelectorAll(".stream")];
  const wanted = filter.value.trim().toLowerCase();
  filter.hidden = streams.length < FEWEST_STREAMS_TO_FILTER && !wanted;
  for (const details of streams) {
    details.hidden = !details.querySelector(".who").textContent.toLowerCase().includes(wanted);
    drawStream(details);
  }
  const multiplexes = [...document.querySelectorAll(".multiplex")];
  for (const details of multiplexes) details.hidden = !details.dataset.names.toLowerCase().includes(wanted);
  document.getElementById("services").hidden = multiplexes.every((details) => details.hidden);
  document.getElementById("streams").hidden = !streams.length;
  document.getElementById("no-match").hidden = streams.some((details) => !details.hidden);
}

function openStream(id, serial) {
  const details = document.getElementById(id);
  if (!details?.matches(".stream, .multiplex")) return;
  if (serial !== undefined) choices.set(id, Number(serial));
  if (details.hidden) filter.value = "";
  details.open = true;
  drawPage();
  const target = (serial !== undefined && details.querySelector(".strip")) || details.firstElementChild;
  target.focus({ preventScroll: true });
  (details.querySelector(".chosen") ?? details).scrollIntoView({ block: "nearest" });
}

addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  event.preventDefault();
  openStream(link.hash.slice(1), link.dataset.serial);
});
addEventListener("toggle", (event) => drawn.has(event.target) || drawStream(event.target), true);
addEventListener("hashchange", () => openStream(location.hash.slice(1)));
filter.addEventListener("input", drawPage);
if (localTimeButton) {
  useLocalTime(remembered("local-time") === "true");
  localTimeButton.addEventListener("click", () => {
    useLocalTime(!zone.isLocal);
    remembered("local-time", zone.isLocal);
    drawPage();
  });
}

// Only a change of width needs a new drawing; a phone changes its height at every scroll.
let drawnWidth = document.body.clientWidth;
new ResizeObserver(() => {
  if (drawnWidth === document.body.clientWidth) return;
  drawnWidth = document.body.clientWidth;
  document.querySelectorAll(".stream:not([open])").forEach((details) => drawn.delete(details));
  requestAnimationFrame(drawPage);
}).observe(document.body);

drawPage();
openStream(location.hash.slice(1));
