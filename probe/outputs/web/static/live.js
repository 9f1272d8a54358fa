// Fetches the page again every few seconds and swaps in what changes, unless the reader is in the middle of it.

const REFRESH_MS = 2000;
const TIMEOUT_MS = 10000;
const READING_MS = 8000;
const MOST_OPENED = 12;
const linkStatus = document.getElementById("link");
const pauseButton = document.getElementById("pause");
let paused = false;
let pressed = false;
let answering = true;
let updatedAt = Date.now();
let latestRequest = 0;

const openedStreams = () => [...document.querySelectorAll(".stream[open], .multiplex[open]")].map((details) => details.id);
const isReading = () =>
  pressed || !getSelection().isCollapsed || (!tip.element.hidden && performance.now() - tip.shownAt < READING_MS);

function showStatus() {
  const since = `${clock(updatedAt / 1000)} ${zone.name(updatedAt / 1000)}`;
  const held = paused ? `Paused at ${since}` : isReading() ? "Held while you read" : "● Live";
  const status = answering ? held : `✕ No answer from the probe since ${since}`;
  if (linkStatus.textContent !== status) linkStatus.textContent = status;
  document.body.classList.toggle("stale", !answering);
}

function swapIn(fresh) {
  const focused = document.activeElement.id;
  const { scrollX, scrollY } = window;
  const unfolded = [...document.querySelectorAll(".fold[open]")].map((details) => details.id);
  tip.hide();
  for (const part of fresh.querySelectorAll("[data-refreshed]")) document.getElementById(part.id).replaceWith(part);
  for (const id of unfolded) document.getElementById(id)?.setAttribute("open", "");
  document.title = fresh.title;
  drawPage();
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  scrollTo(scrollX, scrollY);
}

async function refresh(asked = false) {
  const request = ++latestRequest;
  const opened = openedStreams().join();
  const query = new URLSearchParams(location.search);
  if (document.querySelector(".stream, .multiplex")) query.set("open", opened);
  try {
    const response = await fetch(`?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!response.ok) throw new Error(response.statusText);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    answering = true;
    // After an upgrade of the probe, the new data needs the new script.
    if (fresh.querySelector("script[type=module]").text !== document.querySelector("script[type=module]").text) {
      return location.reload();
    }
    if (request === latestRequest && opened === openedStreams().join() && (asked || !(paused || isReading()))) {
      swapIn(fresh);
      updatedAt = Date.now();
    }
  } catch {
    answering = false;
  }
  showStatus();
}

async function keepRefreshing() {
  if (!paused && !document.hidden) await refresh();
  setTimeout(keepRefreshing, REFRESH_MS);
}

addEventListener("toggle", ({ target }) => {
  if (!target.open || target.matches(".fold") || target.querySelector(".details")) return;
  const others = openedStreams().filter((id) => id !== target.id);
  for (const id of others.slice(MOST_OPENED - 1)) document.getElementById(id).open = false;
  refresh(true);
}, true);
addEventListener("pointerdown", (event) => (pressed = event.button === 0));
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (pressed = false));
pauseButton.addEventListener("click", () => {
  paused = !paused;
  pauseButton.textContent = paused ? "Resume" : "Pause";
  showStatus();
});

showStatus();
setTimeout(keepRefreshing, REFRESH_MS);
