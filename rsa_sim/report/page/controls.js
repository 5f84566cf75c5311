// Clicks and keys. `state.t0` and `state.t` are columns, with t0 <= t.

function select(number, t0, t) {
  const inRange = (column) => Math.max(0, Math.min(column, view.steps.length - 1));
  state.node = nodeAt(number) ?? state.node;
  [state.t0, state.t] = [inRange(Math.min(t0, t)), inRange(t)];
  const { rule, path } = state.node;
  const above = path.map((_, depth) => [rule.number, ...path.slice(0, depth)].join("."));
  if (above.some((parent) => !state.unfolded.has(parent))) {
    above.forEach((parent) => state.unfolded.add(parent));
    drawRows();
  }
  drawTop();
  drawCursor();
  drawPanel();
  moveAgent();
}

function selectRow(number) {
  const isRoot = !number.includes(".");
  select(number, isRoot ? 0 : state.node.path.length ? state.t0 : state.t, state.t);
}

function toggle(number) {
  if (!state.unfolded.delete(number)) state.unfolded.add(number);
  drawRows();
  selectRow(number);
}

function nextPoint() {
  const { points } = state.node.formula;
  if (!points.length) return;
  const column = columnOf(points.find((point) => point > view.steps[state.t0]) ?? points[0]);
  select(state.node.number, column, column);
}

function fit() {
  const room = $("timeline").clientWidth - parseInt(getComputedStyle($("timeline")).getPropertyValue("--names")) - 14;
  state.cellWidth = Math.max(12, Math.min(54, 6 * Math.floor(room / view.steps.length / 6)));
  $("timeline").style.setProperty("--cell", `${state.cellWidth}px`);
}

function show(position) {
  const data = $(`view-${position}`);
  $("trace").hidden = !data;
  if ($("summary")) $("summary").hidden = !!data;
  if (!data) return;
  view = JSON.parse(data.textContent);
  state = { unfolded: new Set(), allLabels: false };
  const name = view.name && view.name !== document.title ? `${view.name}: ` : "";
  $("trace-title").textContent = name + view.about + ($("summary") ? `; ${view.verdict}` : "");
  $("trace-notes").replaceChildren(view.notes.length ? make("li", "", view.notes.join(" ")) : "");
  $("trace").style.setProperty("--digits", Math.max(3, `${view.steps.at(-1)}`.length));
  $("timeline").scrollTo(0, 0);
  fit();
  drawRows();
  drawMap();
  const failed = view.rules.find((rule) => rule.broke !== null) ?? view.rules.find((rule) => rule.outcome === "unfinished");
  select((failed ?? view.rules[0]).number, 0, columnOf(failed?.broke ?? view.steps[0]));
  if ($("timeline").scrollLeft) $("timeline").scrollBy($("timeline").clientWidth / 5, 0);
}

$("timeline").addEventListener("click", ({ target, shiftKey }) => {
  const number = target.closest("[data-node]")?.dataset.node;
  const column = Number(target.dataset.column);
  if (target.id === "more") {
    state.allLabels = !state.allLabels;
    select(state.node.number, state.t0, state.t);
  } else if (target.matches("button.fold")) toggle(number);
  else if (target.dataset.duty) select(target.dataset.duty, column, column);
  else if (target.matches(".cell") && number && !shiftKey) select(number, number.includes(".") ? column : 0, column);
  else if (target.matches(".cell")) select(state.node.number, state.t0, column);
  else if (number) selectRow(number);
  $("timeline").focus({ preventScroll: true });
});

document.addEventListener("keydown", (event) => {
  if ($("trace").hidden || event.target.matches("input") || event.ctrlKey || event.metaKey || event.altKey) return;
  const { number } = state.node;
  const move = (by) => (event.shiftKey ? select(number, state.t0 + by, Math.max(state.t, state.t0 + by))
    : select(number, state.t0, state.t + by));
  const changeRow = (row) => row && selectRow(row.dataset.node);
  const picked = $("rows").querySelector(".picked");
  const action = {
    ArrowLeft: () => move(-1),
    ArrowRight: () => move(1),
    ArrowUp: () => changeRow(picked.previousSibling),
    ArrowDown: () => changeRow(picked.nextSibling),
    Enter: event.target.matches("button") ? null : () => toggle(number),
    n: nextPoint,
    N: nextPoint,
  }[event.key];
  if (action) {
    event.preventDefault();
    action();
  }
});

$("next").addEventListener("click", nextPoint);
$("t").addEventListener("change", () => select(state.node.number, state.t0, columnOf(Number($("t").value))));
$("t0").addEventListener("change", () => {
  const column = columnOf(Number($("t0").value));
  select(state.node.number, column, Math.max(column, state.t));
});
window.addEventListener("resize", () => {
  if ($("trace").hidden) return;
  fit();
  select(state.node.number, state.t0, state.t);
});

if ($("summary")) {
  let opener;
  $("summary").addEventListener("click", ({ target }) => {
    opener = target.closest("[data-view]");
    if (!opener) return;
    show(opener.dataset.view);
    window.scrollTo(0, 0);
    $("timeline").focus({ preventScroll: true });
  });
  $("back").addEventListener("click", () => {
    show(null);
    opener.focus();
  });
} else {
  show(0);
}
