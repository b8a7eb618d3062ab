// What each camera sees: its picture, with a ring round each spot.

import { byId, count, element, shape } from "./widgets.js";

const MOST_NAMED = 8; // more names would hide the spots
const figures = new Map();

export function drawCameras(names) {
  for (const name of names) {
    const picture = shape("image", { width: "100%", height: "100%", preserveAspectRatio: "none" });
    const rings = shape("g", {}), caption = element("figcaption", "", "no picture");
    const frame = shape("svg", { viewBox: "0 0 178 100" }, picture, rings);
    const figure = element("figure", "", frame, element("b", "name", name), caption);
    figure.onclick = () => figure.classList.toggle("open");
    figures.set(name, { frame, picture, rings, caption });
    byId("cameras").append(figure);
  }
}

export function drawCamera(name, view) {
  const { frame, picture, rings, caption } = figures.get(name), width = 100 * view.aspect;
  const isFew = view.spots.length <= MOST_NAMED, clipped = view.spots.filter(spot => spot.clipped).length;
  frame.setAttribute("viewBox", `0 0 ${width} 100`);
  picture.setAttribute("href", view.picture);
  rings.replaceChildren(...view.spots.flatMap(spot => {
    const x = spot.at[0] * width, y = spot.at[1] * 100;
    const ring = shape("circle", { cx: x, cy: y, r: isFew ? 4 : 2, class: spot.clipped ? "clipped" : "" });
    return isFew && spot.name ? [ring, shape("text", { x, y: y < 20 ? y + 13 : y - 7 }, spot.name)] : [ring];
  }));
  caption.textContent = clipped ? `${clipped} clipped` : count(view.spots.length, "spot");
  caption.className = clipped || !view.spots.length ? "warning" : "";
}
