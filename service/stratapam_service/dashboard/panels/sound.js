// The optional sound of an alarm that nobody has acknowledged.

import { $ } from "../dom.js";
import { recall, remember } from "../storage.js";

const [PITCH, BEEP, PERIOD] = [880, 0.15, 1.5]; // Hz, seconds, seconds

let wanted = recall("localStorage", "sound") === "on";
let [audio, playing] = [null, null];

/** Two beeps and a rest. Looped by the sound card, since a hidden tab's timers may stall. */
function beeps(loop) {
  const { sampleRate } = audio;
  const buffer = audio.createBuffer(1, Math.round(PERIOD * sampleRate), sampleRate);
  const samples = buffer.getChannelData(0);
  for (let n = 0; n < 2 * BEEP * sampleRate; n++) {
    const phase = (Math.PI * n) / sampleRate;
    samples[n] = 0.5 * Math.sin(phase / BEEP) ** 2 * Math.sin(2 * PITCH * phase);
  }
  const source = new AudioBufferSourceNode(audio, { buffer, loop });
  source.connect(audio.destination);
  source.start();
  return source;
}

export function startSound(app) {
  // A browser allows sound only once the user has touched the page, even after a reload.
  const unlock = () => {
    if (!wanted) return;
    audio ??= Object.assign(new AudioContext(), { onstatechange: app.redraw });
    audio.resume();
    app.redraw();
  };
  $("sound").addEventListener("click", () => {
    wanted = !wanted || !audio;
    remember("localStorage", "sound", wanted ? "on" : "off");
    unlock();
    if (wanted && !playing) beeps(false); // so that the operator can set the volume
    app.redraw();
  });
  addEventListener("click", unlock);
}

export function showSound(alarming) {
  const state = !wanted ? "off" : audio?.state === "running" ? "on" : "blocked";
  const hints = { off: "off", on: "on", blocked: "silent until you click on the page" };
  $("sound").dataset.state = state;
  $("sound").title = `The alarms' sound is ${hints[state]}`;
  $("sound").setAttribute("aria-pressed", String(wanted));
  if (alarming && state === "on") playing ??= beeps(true);
  else {
    playing?.stop();
    playing = null;
  }
}
