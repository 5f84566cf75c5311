// The answer for the selected node, the obligations that are open, and the map.

// Sentences put formulas between backticks.
function prose(text) {
  const parts = text.split("`");
  if (parts.length % 2 === 0) return [text];
  return parts.map((part, number) => (number % 2 ? make("code", "", part) : part));
}

function drawPanel() {
  const { rule, path, number, formula } = state.node;
  const [t0, t] = [view.steps[state.t0], view.steps[state.t]];
  const cell = cellOf(formula, state.t0);
  const status = statusAt(formula, state.t0, state.t);
  $("node").replaceChildren([rule.name, ...path].join("."), make("span", "quiet", rule.name === rule.number ? "" : ` (${number})`));
  $("formula").textContent = formula.text;
  $("meaning").textContent = path.length ? "" : rule.text;
  $("ending").textContent = path.length ? "" : `The rule is ${rule.ending}.`;
  const words = status === "satisfied" ? "active and satisfied" : status;
  $("answer").replaceChildren(`At step ${t}, from t0 = ${t0}, it is `, make("b", "", words), ".");
  $("why").replaceChildren(make("span", "quiet", "Why: "), ...prose(cell.sentence));
  [$("t0").value, $("t").value] = [t0, t];
  const points = formula.points.slice(0, 12);
  const more = formula.pointCount - points.length;
  const facts = [
    ...STATUSES.map((name, set) => [name, cell.timesets[set] && [...new Set(cell.timesets[set])].join("..")]),
    ["decided", cell.decided === null ? "only by the end" : `at step ${cell.decided}`],
    ["points of interest", points.join(", ") + (more ? ` and ${more.toLocaleString("en")} more` : "") || "none"],
  ];
  $("facts").replaceChildren(...facts.filter(([, fact]) => fact).flatMap(([name, fact]) => [make("dt", "", name), make("dd", "", fact)]));
  $("next").disabled = !formula.points.length;
  const open = view.rules.flatMap(({ name, spans }) => spans
    .filter((span) => span.opened <= t && t <= span.closed)
    .map((span) => make("li", "", make("b", "", name), " ", ...prose(span.text))));
  $("open-title").textContent = `${open.length ? "Obligations" : "No obligation is"} open at step ${t}`;
  $("open").replaceChildren(...open);
}

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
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
    shape("path", { ...line, d: route(view.steps.length), "stroke-dasharray": `0 ${0.2 * pen}` }),
    shape("path", { ...line, id: "so-far" }),
    shape("circle", { id: "agent", r: 0.24 * pen, fill: "#14329f", stroke: "#fff", "stroke-width": 0.07 * pen }));
  $("map").append(picture, make("figcaption", "", ...key));
}

function route(columns) {
  return view.map.path.slice(0, columns).map(([y, x], column) =>
    `${view.steps[column - 1] === view.steps[column] - 1 ? "L" : "M"}${x + 0.5},${y + 0.5}`).join("");
}

function moveAgent() {
  if (!view.map) return;
  const [y, x] = view.map.path[state.t];
  $("so-far").setAttribute("d", route(state.t + 1));
  $("agent").setAttribute("cx", x + 0.5);
  $("agent").setAttribute("cy", y + 0.5);
  $("map").firstChild.setAttribute("aria-label", `The agent is in row ${y}, column ${x}`);
}
