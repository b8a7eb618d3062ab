// The rig in 3-D, in parallel projection, turned by dragging.

function showRig(svg, zoom) {
  const [WIDTH, HEIGHT] = [1100, 380];
  const projectors = DATA.projectors.filter((projector) => projector.position);
  const few = projectors.length <= 30;
  const positions = projectors.map((projector) => projector.position);
  // The axes stand on the first board, since a room's own origin may be far from the rig.
  const anchor = [0, 1, 2].map((axis) => (DATA.boards.length ? middle(DATA.boards[0].corners.map((c) => c[axis])) : 0));
  const farthest = extent(positions.map((position) => Math.hypot(...position.map((x, axis) => x - anchor[axis]))))[1];
  const depth = Math.max(Math.min(farthest / 5, spacing(positions)), farthest / 40);
  const corners = (projector) => projector.rays.map((ray) => ray.map((r, axis) => projector.position[axis] + depth * r));
  const everything = [anchor, ...positions, ...projectors.flatMap(corners), ...DATA.boards.flatMap((b) => b.corners)];
  let [yaw, pitch] = [1.05, 0.3];

  function turn([x, y, z]) {
    const towards = x * Math.sin(yaw) + z * Math.cos(yaw);
    return [x * Math.cos(yaw) - z * Math.sin(yaw), towards * Math.sin(pitch) - y * Math.cos(pitch)];
  }

  function draw() {
    const [xs, ys] = [0, 1].map((axis) => everything.map((point) => turn(point)[axis]));
    const scale = 0.85 * 2 ** zoom.value * Math.min(WIDTH / span(xs), HEIGHT / span(ys));
    const centre = [middle(xs), middle(ys)];
    const at = (point) => turn(point).map((value, axis) => (value - centre[axis]) * scale);
    const line = (...points) => "M" + points.map(at).join("L");
    svg.replaceChildren();
    for (const board of DATA.boards) tip(shape(svg, "path", { d: line(...board.corners) + "Z", class: "board" }), board.name);
    const label = labeller(svg, 13, 6);
    for (const projector of projectors) {
      const link = shape(svg, "a", { href: `#projector-${projector.name}`, class: `frustum ${projector.grade}` });
      const ends = corners(projector);
      shape(link, "path", { d: line(...ends) + "Z" + ends.map((end) => line(projector.position, end)).join("") });
      shape(link, "path", { d: line(ends[0], ends[1]), "stroke-width": few ? 3.5 : 2 });
      tip(link, `${projector.name}: ${projector.grade}`);
    }
    for (const { position, name, grade } of projectors) if (few || grade !== "good") label(...at(position), name, grade);
    const metres = 10 ** Math.round(Math.log10(farthest / 10));
    [..."xyz"].forEach((name, axis) => {
      const end = anchor.map((x, n) => x + (n === axis ? 0.12 * farthest : 0));
      shape(svg, "path", { d: line(anchor, end), class: "axis" });
      label(...at(end), name, "");
    });
    shape(svg, "path", { d: `M${20 - WIDTH / 2},${HEIGHT / 2 - 16}h${metres * scale}`, class: "axis" });
    label(20 - WIDTH / 2 + (metres * scale) / 2, HEIGHT / 2 - 16, `${+metres.toPrecision(1)} m`, "");
  }

  let last = null;
  svg.setAttribute("viewBox", [-WIDTH / 2, -HEIGHT / 2, WIDTH, HEIGHT].join(" "));
  svg.onpointerdown = (event) => (last = event);
  svg.ondragstart = () => false;
  window.onpointerup = window.onpointercancel = () => (last = null);
  window.onpointermove = (event) => {
    if (!last) return;
    yaw -= (event.clientX - last.clientX) / 150;
    pitch = Math.max(-1.57, Math.min(1.57, pitch + (event.clientY - last.clientY) / 150));
    last = event;
    draw();
  };
  zoom.oninput = draw;
  draw();
}

if (document.getElementById("rig")) showRig(document.getElementById("rig"), document.getElementById("rig-zoom"));
