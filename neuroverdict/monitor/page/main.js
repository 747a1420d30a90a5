// Keeps the latest of each part that the server sent, and redraws the panels that use it.

import { showBanner } from "./banner.js";
import { forgetLabels, setTheme } from "./colours.js";
import { drawCourses } from "./course.js";
import { byId, fill } from "./dom.js";
import { drawErp, showMeasures } from "./erp.js";
import { showEvidence } from "./evidence.js";
import { channelAt, drawHead } from "./head.js";
import { connect } from "./link.js";
import { drawMaps } from "./maps.js";
import { drawSpectrum } from "./spectrum.js";
import { showStream } from "./stream.js";
import { drawTfr } from "./tfr.js";
import { changeGain, drawTraces, neighbour, traceAt } from "./traces.js";
import { showVerdict } from "./verdict.js";

const PANELS = new Map([
  [showChooser, ["features"]],
  [showVerdict, ["verdict", "status", "silence"]],
  [showEvidence, ["verdict", "status"]],
  [showStream, ["verdict", "status"]],
  [drawCourses, ["verdict", "status"]],
  [drawHead, ["status", "features"]],
  [drawTraces, ["features", "status", "frozen", "live"]],
  [drawErp, ["epoch", "status", "pointer"]],
  [showMeasures, ["epoch"]],
  [drawTfr, ["epoch"]],
  [drawSpectrum, ["features", "status"]],
  [drawMaps, ["features", "frozen"]],
]);
const state = { verdict: { courses: [] } };
const stale = new Set();
const chooser = byId("channel");

function showChooser({ features }) {
  fill("channel", ...(features?.channels ?? []).map((name) => new Option(name, name)));
  if (features && chooser.value !== features.channel) chooser.value = features.channel;
}

/** A browser that is slow, or a tab that is hidden, draws only the latest. */
function redraw(panels) {
  if (!stale.size) {
    requestAnimationFrame(() => {
      for (const panel of PANELS.keys()) {
        try {
          if (stale.delete(panel)) panel(state);
        } catch (error) {
          reportError(error);
        }
      }
    });
  }
  for (const panel of panels) stale.add(panel);
}

function update(changes) {
  if (changes.status && changes.status.run !== state.status?.run) {
    forgetLabels();
    state.frozen = null;
  }
  // A study's runs follow one another at once, and its panels should not come and go.
  if (state.study && changes.features === null) delete changes.features;
  Object.assign(state, changes);
  if ("silence" in changes) state.heard = new Date(Date.now() - 1000 * changes.silence);
  const live = showBanner(state) === "live";
  if (live !== state.live) state.live = changes.live = live;
  byId("freeze").setAttribute("aria-pressed", Boolean(state.frozen));
  byId("channel").disabled = state.down || !state.features;
  for (const id of ["previous", "next", "seconds", "notch"]) byId(id).disabled = byId("channel").disabled || Boolean(state.frozen);
  // A study's controls follow the same state.
  document.dispatchEvent(new CustomEvent("state", { detail: state }));
  redraw([...PANELS].filter(([, parts]) => parts.some((part) => part in changes)).map(([panel]) => panel));
}

// A browser may restore the controls of a page that is reloaded.
const view = { channel: "", seconds: byId("seconds").value, notch: byId("notch").value };
const ask = connect(view, (event) => update({ ...event, down: false }), () => update({ down: true }));

function choose(name) {
  // A study marks the channel that was chosen last, and can choose one itself.
  if (name) document.dispatchEvent(new CustomEvent("chosen", { detail: name }));
  if (!state.down && state.features?.channels.includes(name)) ask({ channel: name });
}

document.addEventListener("choose", ({ detail }) => choose(detail));
chooser.onchange = () => choose(chooser.value);
for (const id of ["seconds", "notch"]) byId(id).onchange = () => ask({ [id]: byId(id).value });
for (const [id, direction] of [["gain-down", -1], ["gain-auto", 0], ["gain-up", 1]]) {
  byId(id).onclick = () => {
    changeGain(direction);
    redraw([drawTraces]);
  };
}
byId("freeze").onclick = () => update({ frozen: state.frozen ? null : state.features });
byId("previous").onclick = () => choose(neighbour(state.features, -1));
byId("next").onclick = () => choose(neighbour(state.features, 1));
byId("traces").onclick = (event) => choose(traceAt(event));
byId("erp").onpointermove = ({ offsetX }) => update({ pointer: offsetX });
byId("erp").onpointerleave = () => update({ pointer: null });
byId("head").onclick = (event) => choose(channelAt(event)?.name);
byId("head").onmousemove = (event) => {
  const spot = channelAt(event);
  event.target.title = spot ? `${spot.name}: ${spot.quality ?? "not judged yet"} ${spot.rms}` : "";
};

function useTheme(light) {
  setTheme(light ? "light" : "dark");
  fill("theme", light ? "Dark theme" : "Light theme");
  byId("theme").onclick = () => {
    localStorage.setItem("theme", light ? "dark" : "light");
    useTheme(!light);
  };
  redraw(PANELS.keys());
}

const remembered = localStorage.getItem("theme");
useTheme(remembered ? remembered === "light" : matchMedia("(prefers-color-scheme: light)").matches);

const resized = new ResizeObserver(() => redraw(PANELS.keys()));
for (const canvas of document.querySelectorAll("canvas")) resized.observe(canvas);
