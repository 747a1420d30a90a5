// Keeps the latest of each part that the server sent, and redraws the panels that use it.

import { showBanner } from "./banner.js";
import { forgetLabels } from "./colours.js";
import { drawCourses } from "./course.js";
import { byId, fill } from "./dom.js";
import { drawErp } from "./erp.js";
import { showEvidence } from "./evidence.js";
import { channelAt, drawHead } from "./head.js";
import { connect } from "./link.js";
import { drawMaps } from "./maps.js";
import { drawSpectrum } from "./spectrum.js";
import { showStream } from "./stream.js";
import { changeGain, drawTraces, neighbour, traceAt } from "./traces.js";
import { showVerdict } from "./verdict.js";

const PANELS = new Map([
  [showChooser, ["features"]],
  [showVerdict, ["verdict", "status"]],
  [showEvidence, ["verdict", "status"]],
  [showStream, ["verdict", "status"]],
  [drawCourses, ["verdict", "status"]],
  [drawHead, ["status", "features"]],
  [drawTraces, ["features", "status"]],
  [drawErp, ["epoch", "status"]],
  [drawSpectrum, ["features", "status"]],
  [drawMaps, ["features"]],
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
  if (changes.status && changes.status.run !== state.status?.run) forgetLabels();
  Object.assign(state, changes);
  showBanner(state);
  for (const id of ["channel", "previous", "next", "seconds", "notch"]) byId(id).disabled = state.down || !state.features;
  redraw([...PANELS].filter(([, parts]) => parts.some((part) => part in changes)).map(([panel]) => panel));
}

// A browser may restore the controls of a page that is reloaded.
const view = { channel: "", seconds: byId("seconds").value, notch: byId("notch").value };
const ask = connect(view, (event) => update({ ...event, down: false }), () => update({ down: true }));

function choose(name) {
  if (!state.down && state.features?.channels.includes(name)) ask({ channel: name });
}

chooser.onchange = () => choose(chooser.value);
for (const id of ["seconds", "notch"]) byId(id).onchange = () => ask({ [id]: byId(id).value });
for (const [id, direction] of [["gain-down", -1], ["gain-auto", 0], ["gain-up", 1]]) {
  byId(id).onclick = () => {
    changeGain(direction);
    redraw([drawTraces]);
  };
}
byId("previous").onclick = () => choose(neighbour(state.features, -1));
byId("next").onclick = () => choose(neighbour(state.features, 1));
byId("traces").onclick = (event) => choose(traceAt(event));
byId("head").onclick = (event) => choose(channelAt(event)?.name);
byId("head").onmousemove = (event) => {
  const spot = channelAt(event);
  event.target.title = spot ? `${spot.name}: ${spot.quality ?? "not judged yet"} ${spot.rms}` : "";
};

const resized = new ResizeObserver(() => redraw(PANELS.keys()));
for (const canvas of document.querySelectorAll("canvas")) resized.observe(canvas);
