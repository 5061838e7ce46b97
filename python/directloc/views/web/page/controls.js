// The controls that act on the run: tuning, clearing the memory, and recording.
/* global byId, duration, post, sentence, setText */
/* exported showControls, offerFrequency */
"use strict";

// Why the last press of the Record button failed.
let recordRefusal = "";

function showTuning(tuning, canForget) {
  byId("radio").hidden = !tuning && !canForget;
  byId("tuning").hidden = !tuning;
  byId("forget").hidden = !canForget;
  for (const input of byId("tuning").querySelectorAll("input")) {
    input.parentElement.hidden = !tuning || !(input.name in tuning);
    // Set the default value, which does not overwrite what the user is typing.
    const value = input.parentElement.hidden ? "" : tuning[input.name];
    if (input.defaultValue !== value) input.defaultValue = value;
  }
}

function recordWords({ is_on: isOn, seconds, bytes, folder }) {
  const amount = `${duration(seconds)}, ${(bytes / 1e6).toFixed(bytes < 1e7 ? 1 : 0)} MB`;
  if (isOn) return `Recording to ${folder}: ${amount}.`;
  return seconds ? `Saved ${amount} in ${folder}.` : `Recordings go into ${folder}.`;
}

function showRecorder(recorder) {
  const isOn = Boolean(recorder && recorder.is_on);
  byId("record").hidden = !recorder;
  byId("record").setAttribute("aria-pressed", isOn);
  setText(byId("record"), isOn ? "Stop recording" : "● Record");
  setText(byId("record-words"), recorder ? recordWords(recorder) : "");
  setText(byId("record-trouble"), recorder ? sentence(recordRefusal || recorder.fault) : "");
}

function showControls({ tuning, can_forget: canForget, controls }) {
  showTuning(tuning, canForget);
  showRecorder(controls.record);
  byId("tools").hidden = !controls.record && !controls.listen;
}

function offerFrequency(frequency) {
  byId("tuning").elements.frequency.value = `${(frequency / 1e6).toFixed(3)} MHz`;
  byId("tuning").scrollIntoView({ block: "nearest" });
}

async function send(path, body, done) {
  setText(byId("answer"), "Sending…");
  const { value, refusal } = await post(path, body);
  byId("answer").className = value ? "" : "warning";
  setText(byId("answer"), value ? done : `Not done: ${refusal}`);
  return value;
}

byId("forget").addEventListener("click", () => send("forget", {}, "The memory is cleared."));
byId("tuning").addEventListener("submit", async (event) => {
  event.preventDefault();
  const changed = [...event.target.querySelectorAll("input")].filter((input) => input.value !== input.defaultValue);
  const typed = Object.fromEntries(changed.map((input) => [input.name, input.value]));
  if (await send("tune", typed, "Sent to the radios.")) event.target.reset();
});
byId("record").addEventListener("click", async ({ target }) => {
  const isOn = target.getAttribute("aria-pressed") === "true";
  recordRefusal = (await post("control/record", { switch: isOn ? "off" : "on" })).refusal || "";
});
