// The page of `embcal place`. The pad needs no looking at, since the operator's eyes are on the point.

import { follow, interruption, parts, press } from "./link.js";
import { announce, button, byId, element, toast, write } from "./widgets.js";

const STEP_PX = 10; // of a drag on the pad, for one step of the crosshair
const ARROWS = { up: [0, -1], down: [0, 1], left: [-1, 0], right: [1, 0] };
const quarterTurns = new Map(); // by projector, for one that hangs on its side or upside down
const waiting = []; // presses go one at a time, so that a mark cannot overtake a move
let drag;

async function order(what) {
  const last = waiting.at(-1);
  what = { ...what, turn: parts.crosshair.turn };
  if (waiting.length > 1 && last.steps && what.steps && last.turn === what.turn) {
    last.steps = last.steps.map((steps, axis) => steps + what.steps[axis]);
  } else if (waiting.push(what) === 1) {
    for (; waiting.length; waiting.shift()) {
      const refusal = await press(waiting[0]);
      if (refusal) waiting.length = 0; // the rest counted on it
      toast(refusal);
    }
  }
}

function move(steps) {
  for (let n = turns(); n > 0; n -= 1) steps = [steps[1], -steps[0]];
  order({ do: "move", steps });
}

const turns = () => quarterTurns.get(parts.crosshair.projector) ?? 0;

for (const id of ["mark", "skip", "undo", "guess"]) button(id, () => order({ do: id }));
button("finish", () => order({ do: "finish" }), "Tap again");
byId("projector").onchange = event => order({ do: "projector", projector: event.target.value });
byId("turn").onclick = () => {
  quarterTurns.set(parts.crosshair.projector, (turns() + 1) % 4);
  drawCrosshair(parts.crosshair);
};

for (const [id, steps] of Object.entries(ARROWS)) byId(id).onclick = event => (event.detail && drag?.moved) || move(steps);
byId("pad").onpointerdown = event => {
  drag = { id: byId("aiming").disabled ? null : event.pointerId, from: [event.clientX, event.clientY] };
};
onpointerup = onpointercancel = () => drag && (drag.id = null);
onpointermove = event => {
  if (drag?.id !== event.pointerId) return;
  const steps = [event.clientX, event.clientY].map((at, axis) => Math.trunc((at - drag.from[axis]) / STEP_PX));
  if (!steps.some(Boolean)) return;
  drag.from = drag.from.map((at, axis) => at + STEP_PX * steps[axis]);
  drag.moved = true;
  move(steps);
};

follow(changed => {
  if (changed.has("job")) drawJob(parts.job);
  if (changed.has("crosshair")) drawCrosshair(parts.crosshair);
  if (changed.has("result")) byId("result").replaceChildren(...parts.result.map(words => element("li", "", words)));
  const cross = parts.crosshair, cut = interruption() ?? (cross ? null : ["", "Starting", "Waiting for the projectors."]);
  if (cut) announce(...cut);
  else {
    const [u, v] = cross.pixel.map(at => at.toFixed(2));
    announce("", cross.point, `Point ${cross.number} of ${parts.job.points}. At ${u}, ${v}.`);
  }
  byId("aiming").disabled = byId("endings").disabled = Boolean(cut);
  byId("aiming").hidden = byId("endings").hidden = Boolean(parts.ended);
});

function drawJob({ projectors, steps_px }) {
  byId("projector").replaceChildren(...projectors.map(name => new Option(name, name)));
  byId("steps").replaceChildren(...steps_px.map(step_px => {
    const choice = element("button", "", `${step_px === 0.25 ? "¼" : step_px} px`);
    choice.onclick = () => order({ do: "step", step_px });
    return choice;
  }));
}

function drawCrosshair({ projector, pixel, size, step_px, marked }) {
  let [[u, v], [width, height]] = [pixel, size];
  for (let n = turns(); n > 0; n -= 1) [u, v, width, height] = [height - v, u, height, width];
  byId("image").setAttribute("viewBox", `0 0 ${width} ${height}`);
  byId("lines").setAttribute("d", `M0 0H${width}V${height}H0zM${u} 0V${height}M0 ${v}H${width}`);
  byId("projector").value = projector;
  byId("undo").disabled = !marked.length;
  write("undo", `Undo ${marked.at(-1) ?? ""}`.trim());
  write("turn", turns() ? `Turned ${90 * turns()}°` : "Turn pad");
  [...byId("steps").children].forEach((choice, n) => choice.setAttribute("aria-pressed", parts.job.steps_px[n] === step_px));
}
