// Plays the chosen signal, which the server demodulates.
/* global byId, bytesOf, post, sentence, setText */
/* exported showSound */
"use strict";

const SOUND_POLL_MS = 200;
// Seconds by which the sound is held back. A Kraken may send half a second of samples at once.
const [LEAD_SECONDS, LONGEST_LEAD_SECONDS] = [0.7, 2.5];
const USUAL_BANDWIDTH = 12500;

// `mode` is "fm", "am" or "". `channel` is what the server is asked for, and `next` the number of the first
// sample that has not come yet. The sound so far ends at `endsAt`, on the clock of `context`.
const sound = { mode: "", channel: null, next: null, rate: 0, context: null, endsAt: 0, isPolling: false };

function playSamples(base64) {
  const samples = new Int16Array(bytesOf(base64).buffer);
  const { context } = sound;
  if (!samples.length || sound.endsAt > context.currentTime + LONGEST_LEAD_SECONDS) return;
  const buffer = context.createBuffer(1, samples.length, sound.rate);
  buffer.getChannelData(0).set(Float32Array.from(samples, (sample) => sample / 32768));
  const source = new AudioBufferSourceNode(context, { buffer });
  if (sound.endsAt < context.currentTime) sound.endsAt = context.currentTime + LEAD_SECONDS;
  source.connect(context.destination);
  source.start(sound.endsAt);
  sound.endsAt += buffer.duration;
}

async function fetchSound() {
  const { mode, channel, next } = sound;
  const since = next === null ? {} : { from: next };
  const { value, refusal } = await post("control/listen", { mode, ...channel, ...since });
  if (mode !== sound.mode || channel !== sound.channel) return;
  setText(byId("sound-trouble"), sentence(refusal));
  Object.assign(sound, { next: value ? value.next : null });
  if (value) playSamples(value.sound);
}

async function pollSound() {
  sound.isPolling = true;
  while (sound.mode) {
    await fetchSound();
    await new Promise((resolve) => setTimeout(resolve, SOUND_POLL_MS));
  }
  sound.isPolling = false;
}

function listenAs(mode) {
  if (sound.context) sound.context.close();
  // A browser lets sound begin only from a tap. At the sound's own rate, its pieces join without clicks.
  const context = mode ? new AudioContext({ sampleRate: sound.rate }) : null;
  Object.assign(sound, { mode, context, next: null, endsAt: 0 });
  setText(byId("sound-trouble"), "");
  if (mode && !sound.isPolling) pollSound();
}

// A scan measures a signal's frequency and width anew in each window, which is no reason to tune again.
function isStill(channel, signal) {
  if (!channel || channel.signal !== signal.number) return false;
  const width = Math.max(channel.bandwidth, USUAL_BANDWIDTH);
  const isWithin = Math.abs(signal.frequency - channel.frequency) < width / 4 && signal.bandwidth < 1.5 * width;
  if (signal.is_scanned) return isWithin;
  return signal.frequency === channel.frequency && (signal.bandwidth || USUAL_BANDWIDTH) === channel.bandwidth;
}

function showSound({ controls: { listen } }, signal, sites) {
  const canListen = Boolean(listen && signal && signal.frequency);
  if (canListen && !(sound.mode && isStill(sound.channel, signal))) {
    const level = (site) => (site.state === "bad" ? -999 : site.snr_db === null ? -99 : site.snr_db);
    const [{ name: site }] = [...sites].sort((one, other) => level(other) - level(one));
    const { number, frequency, bandwidth } = signal;
    const channel = { signal: number, site, frequency, bandwidth: bandwidth || USUAL_BANDWIDTH };
    Object.assign(sound, { channel, rate: listen.rate, next: null });
  }
  for (const button of document.querySelectorAll(".listen")) {
    button.disabled = !canListen && !sound.mode;
    button.setAttribute("aria-pressed", button.value === sound.mode);
  }
}

for (const button of document.querySelectorAll(".listen")) {
  button.addEventListener("click", () => listenAs(button.value === sound.mode ? "" : button.value));
}
