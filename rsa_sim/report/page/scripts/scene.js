// The world at the selected step: a replayed frame, or the agent on its map.

// Of a long episode the page holds only some frames, so the caption says which one this is.
function drawFrame(figure, { frames, side, last } = {}) {
  figure.hidden = !frames?.length;
  if (figure.hidden) return;
  const [image, caption] = figure.children;
  const [step, url] = frames.findLast(([shown]) => shown <= state.t) ?? frames[0];
  if (image.src !== url) image.src = url;
  image.alt = `The environment at step ${step}`;
  const why = step === state.t ? "" : step === last ? ", its last" : `: the page has no frame of step ${state.t}`;
  caption.textContent = `${side ?? "Replayed"}, step ${step}${why}`;
}

function drawMap() {
  $("map").replaceChildren();
  if (!view.map) return;
  const { legend, colours, blocked } = view.map;
  const rows = view.map.rows.map((row) => [...row]);
  const size = Math.max(rows.length, rows[0].length);
  const tiles = Object.keys(legend).map((mark) => shape("path", {
    fill: colours[mark], stroke: "#fff", "stroke-width": size > 40 ? 0 : 0.04,
    d: rows.flatMap((row, y) => row.map((tile, x) => (tile === mark ? `M${x},${y}h1v1h-1z` : ""))).join(""),
  }));
  const isPlain = (mark) => "._ ".includes(mark);
  const marks = size > 24 ? [] : rows.flatMap((row, y) => row.map((mark, x) => (isPlain(mark) ? "" : shape("text", {
    x: x + 0.09, y: y + 0.36, "font-size": 0.34, fill: blocked.includes(legend[mark]) ? "#fff" : "#1b2028",
  }, mark))));
  const key = Object.entries(legend).map(([mark, kind]) => {
    const swatch = make("i", "", isPlain(mark) ? "" : mark);
    swatch.style.cssText = `background: ${colours[mark]}; color: ${blocked.includes(kind) ? "#fff" : "#1b2028"}`;
    return make("span", "", swatch, kind);
  });
  const pen = Math.max(1, size / 24);
  const line = { fill: "none", stroke: "#14329f", "stroke-width": 0.07 * pen, "stroke-linecap": "round", "stroke-linejoin": "round" };
  const picture = shape("svg", { viewBox: `0 0 ${rows[0].length} ${rows.length}`, role: "img" }, ...tiles, ...marks,
    shape("path", { ...line, id: "route", d: route(), opacity: 0.3 }),
    twin?.map ? shape("path", { ...line, id: "twin-route", d: inTwin(route), "stroke-width": 0.12 * pen, "stroke-dasharray": `0 ${0.25 * pen}` }) : "",
    shape("path", { ...line, id: "so-far" }),
    shape("circle", { id: "agent", r: 0.24 * pen, fill: "#14329f", stroke: "#fff", "stroke-width": 0.07 * pen }));
  $("map").append(picture, make("figcaption", "", ...key));
}

// Through the first few columns, or through all.
function route(columns) {
  return view.map.path.slice(0, columns).map(([y, x], column) =>
    `${column && firstStepOf(column - 1) === firstStepOf(column) - 1 ? "L" : "M"}${x + 0.5},${y + 0.5}`).join("");
}

function moveAgent() {
  if (!view.map) return;
  const [y, x] = view.map.path[columnOf(state.t)];
  $("so-far").setAttribute("d", route(columnOf(state.t) + 1));
  $("agent").setAttribute("cx", x + 0.5);
  $("agent").setAttribute("cy", y + 0.5);
  $("map").firstChild.setAttribute("aria-label", `The agent is in row ${y}, column ${x}`);
}
