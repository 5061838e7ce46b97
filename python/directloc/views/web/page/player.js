// Plays a recording. Each browser keeps its own place, and asks the server for the state at that time.
/* global byId, setText */
/* exported player, advancePlayer, showPlayer */
"use strict";

const SPEEDS = [1, 4, 16];

// `at` and `length` are in seconds. `length` grows until the whole recording has been located.
const player = { at: 0, length: 0, isComplete: false, isPlaying: true, speed: 1, movedAt: null };

function clock(seconds) {
  return `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
}

function isAtEnd() {
  return player.isComplete && player.at >= player.length;
}

// Moves on by the time since the last call, and returns the new place.
function advancePlayer() {
  const now = performance.now();
  const passed = player.isPlaying && player.movedAt !== null ? (now - player.movedAt) / 1000 : 0;
  Object.assign(player, { at: Math.min(player.at + player.speed * passed, player.length), movedAt: now });
  if (isAtEnd()) player.isPlaying = false;
  return player.at;
}

function showPlayer(replay) {
  byId("player").hidden = !replay;
  if (!replay) return;
  Object.assign(player, { length: replay.length, isComplete: replay.is_complete });
  Object.assign(byId("time"), { max: player.length, value: player.at });
  setText(byId("played"), `${clock(player.at)} / ${clock(player.length)}${player.isComplete ? "" : "…"}`);
  setText(byId("play"), player.isPlaying ? "Pause" : "Play");
  setText(byId("speed"), `${player.speed}×`);
}

byId("play").addEventListener("click", () => {
  Object.assign(player, { at: isAtEnd() ? 0 : player.at, isPlaying: !player.isPlaying, movedAt: performance.now() });
});
byId("speed").addEventListener("click", () => {
  player.speed = SPEEDS[(SPEEDS.indexOf(player.speed) + 1) % SPEEDS.length];
});
byId("time").addEventListener("input", ({ target }) => {
  // The slider rounds its value, which at its right end could fall just short of the length.
  const isEnd = target.valueAsNumber > 0.9999 * player.length;
  Object.assign(player, { at: isEnd ? player.length : target.valueAsNumber, movedAt: performance.now() });
});
