// The page of a calibration: what to do now, its sounds, and the buttons.

import { drawCamera, drawCameras } from "./cameras.js";
import { follow, interruption, parts, press } from "./link.js";
import { drawProjectors } from "./projectors.js";
import { offerSound, signal } from "./sounds.js";
import { announce, button, byId, count, element, toast, write } from "./widgets.js";

const HEADLINES = {
  idle: "Ready", waiting: "Waiting", move_on: "Move on", hold_still: "Hold still",
  got_it: "Got it", refused: "Try again", finishing: "Solving", finished: "Finished",
};
const GOT_IT_MS = 1200; // the least for which it is shown
let before, wasLive = false, gotItAt = -Infinity;

const send = async what => toast(await press(what));

offerSound(byId("sound"));
button("go", () => send(parts.guidance.can_walk ? { do: "walk", on: !parts.guidance.walking } : { do: "take" }));
button("drop", () => send({ do: "drop", pose: parts.guidance.last_pose }));
button("undo", () => send({ do: "undo" }));
button("finish", () => send({ do: "finish" }), "Tap again");

follow(changed => {
  if (changed.has("cameras")) drawCameras(parts.cameras);
  for (const name of parts.cameras ?? []) if (changed.has(`view ${name}`)) drawCamera(name, parts[`view ${name}`]);
  if (changed.has("answer") && !changed.has("cameras")) toast(parts.answer.words, parts.answer.well); // not on loading
  if (changed.has("guidance")) noteChanges(parts.guidance);
  if (changed.has("standing")) drawProjectors(parts.standing);
  drawGuidance();
});

// By the counters, since a state can come and go between two looks.
function noteChanges(now) {
  const became = state => now.state === state && before.state !== state;
  if (before?.run === now.run) {
    if (now.taken > before.taken) {
      gotItAt = performance.now();
      setTimeout(drawGuidance, GOT_IT_MS + 10);
    }
    // Back from a lost connection, news of an earlier pose must not make the operator move.
    if (became("finished")) signal("finished");
    else if (now.state === "hold_still" && (became("hold_still") || now.taken > before.taken)) signal("hold_still");
    else if (now.taken > before.taken) signal("got_it");
    else if (now.refused > before.refused) signal("refused");
  }
  if (String(now.notices) !== String(before?.notices)) {
    byId("notices").replaceChildren(...now.notices.map(words => element("li", "", words)));
  }
  before = now;
}

function drawGuidance() {
  const now = parts.guidance, cut = interruption() ?? silence();
  const isDone = (now?.state === "finished" || parts.ended?.well) && !parts.ended?.words;
  if (isDone) {
    const areGood = parts.standing?.projectors.every(each => each.grade === "good");
    announce(areGood ? "good" : "doubtful", HEADLINES.finished, now?.state === "finished" ? now.text : "");
  } else if (cut) {
    announce(...cut);
  } else {
    const isLingering = performance.now() < gotItAt + GOT_IT_MS && ["idle", "move_on", "waiting"].includes(now.state);
    const state = isLingering ? "got_it" : now.state;
    announce(state, state === "idle" && now.can_walk ? "Paused" : HEADLINES[state], now.text);
  }
  if (cut && wasLive && !isDone) signal("lost");
  wasLive = !cut;
  document.body.classList.toggle("stale", Boolean(cut) && !isDone && !parts.ended);
  byId("progress").value = !cut && now.state === "hold_still" ? now.progress : 0;
  byId("next").hidden = !parts.standing?.next || Boolean(isDone);
  write("poses", now ? count(now.poses, "pose") : "");
  drawButtons(now, Boolean(cut));
}

function drawButtons(now, isCut) {
  const isBusy = isCut || now.state === "finishing" || (now.state === "hold_still" && !now.walking);
  byId("go").disabled = isBusy;
  byId("drop").disabled = isBusy || !now.poses;
  byId("undo").disabled = isBusy || !now.can_undo;
  byId("finish").disabled = isBusy || !now.poses || now.state === "finished";
  byId("go").classList.toggle("quiet", Boolean(now?.walking));
  write("go", !now?.can_walk ? "Take a pose" : now.walking ? "Pause" : "Resume");
  write("drop", `Drop ${now?.last_pose ?? ""}`.trim());
}

function silence() {
  if (parts.node === "silent") return ["cut", "No answer", "The calibration node does not answer. Look at the terminal."];
  if (parts.node !== "heard" || !parts.guidance) return ["", "Connecting", ""];
}
