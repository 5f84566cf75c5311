// The top of the timeline: the overview, the axis, and what happened at each step.
const LABEL_ROWS = 8;
const PLOT_ROWS = 4;
const NARROWEST_EVIDENCE = 7;

// Every failure of the whole trace, and a frame round the part that is shown below.
function drawOverview() {
  const whole = new Scale(view.first, view.last, scale.width);
  const failed = view.rules.filter((rule) => !rule.holds);
  $("overview").replaceChildren(
    whole.bar("ground", [view.first, view.last], 14, 4),
    ...failed.filter((rule) => rule.faults).flatMap((rule) => whole.lapses(rule, 14, 10)),
    whole.bar("window", [scale.from, scale.to], 14, 22),
    ...failed.toReversed().map((rule) => whole.mark(FAILURE_MARKS[rule.outcome], rule.step, 14)));
  $("overview").ariaLabel = `Showing ${stepsText(scale.from, scale.to)}`;
  Object.assign($("timeline").dataset, { from: scale.from, to: scale.to });
}

function axisRow() {
  const now = scale.shows(state.t) ? scale.middle(state.t) : -Infinity;
  const clear = 7 * `${state.t}`.length + 6;
  const label = (step, look) => shape("text", { class: look, x: scale.middle(step), y: 14 }, step);
  const ticks = scale.ticks.filter((step) => Math.abs(scale.middle(step) - now) > clear).map((step) => label(step, "tick"));
  const track = shape("svg", { class: "track", height: 20 }, ...ticks, scale.shows(state.t) ? label(state.t, "tick now") : "");
  return make("div", "row", make("div", "name quiet", make("span", "", "step")), track);
}

// The times of the axis's steps. A column of several steps knows the time of its first.
function timeRow() {
  const labels = [];
  const taken = [];
  for (const tick of [state.t, ...scale.ticks]) {
    const step = view.times ? firstStepOf(columnOf(tick)) : tick;
    if (tick < view.first || tick > view.last || !scale.shows(step)) continue;
    const text = view.times ? view.times[columnOf(step)] : `${Number((step * view.dt).toFixed(6))}`;
    const x = scale.middle(step);
    const half = 3.5 * text.length + 3;
    if (taken.some(([left, right]) => x - half < right && x + half > left)) continue;
    taken.push([x - half, x + half]);
    labels.push(shape("text", { class: step === state.t ? "tick now" : "tick", x, y: 12 }, text));
  }
  const track = shape("svg", { class: "track", height: 18 }, ...labels);
  return make("div", "row seconds", make("div", "name quiet", make("span", "", "seconds")), track);
}

// What happened is lit up. An absence is lit up at a single step, and only outlined over many.
function citedMarks(fact, stretches, middle, height) {
  return stretches.flatMap(([first, last]) => [
    ...stretchesOf(fact.truth, "12", first, last).map((steps) => scale.bar("cited present", steps, middle, height, NARROWEST_EVIDENCE)),
    ...stretchesOf(fact.truth, "0", first, last).map((steps) => (steps[0] === steps[1]
      ? scale.bar("cited absent", steps, middle, height, NARROWEST_EVIDENCE) : scale.bar("awaited", steps, middle, height - 6))),
  ]);
}

function labelRow(fact, cited, isOwn) {
  const name = make("div", "name", make("span", "", fact.text));
  const element = row(isOwn ? "label own" : "label", name, 18,
    scale.dots("idle", [view.first, view.last], 9),
    ...citedMarks(fact, cited.get(fact) ?? [], 9, 18),
    ...scale.bars("some", fact.truth, "2", 9, 8), ...scale.bars("holds", fact.truth, "1", 9, 8));
  element.dataset.label = name.title = fact.text;
  return element;
}

// Of many labels, the selected rule's come first, then those present now, in a block of one height.
function shownLabels(all, own, cited) {
  if (state.showsAll || all.length <= LABEL_ROWS) return all;
  const rank = (fact) => (own.includes(fact) ? Number(own.length > LABEL_ROWS && !cited.has(fact))
    : fact.truth[columnOf(state.t)] === "0" ? 3 : 2);
  return [...new Set([...own.filter((fact) => all.includes(fact)), ...all])].sort((a, b) => rank(a) - rank(b)).slice(0, LABEL_ROWS);
}

// Likewise the plots that rules rest on. They keep their order, so that they do not jump about.
function shownPlots() {
  if (state.showsAll) return view.plots;
  const used = view.plots.filter((plot) => plot.facts.length);
  const own = used.filter((plot) => restsOn(state.node.rule, plot));
  const shown = [...new Set([...own, ...used])].slice(0, Math.max(PLOT_ROWS, own.length));
  return used.filter((plot) => shown.includes(plot));
}

function drawFacts(cited) {
  const own = factsOf(view.formulas[state.node.rule.formula]);
  const labels = [...new Set(view.rules.flatMap((rule) => factsOf(view.formulas[rule.formula]))), ...view.unused];
  const axis = axisRow();
  const rows = [
    ...shownPlots().map((plot) => plotRow(plot, cited)),
    ...shownLabels(labels, own, cited).map((fact) => labelRow(fact, cited, own.includes(fact))),
  ];
  const count = labels.length + view.plots.length;
  if (state.showsAll || rows.length < count) {
    const more = make("button", "", state.showsAll ? "fewer rows" : `all ${count} rows`);
    more.id = "more";
    axis.firstChild.prepend(more);
  }
  $("facts-shown").replaceChildren(axis, view.times || view.dt ? timeRow() : "", view.chance ? chanceRow() : "", ...rows);
  // In a narrow window the panel is pinned too.
  const height = $("top").offsetHeight;
  const isPinned = height < (window.innerWidth > 860 ? 0.45 : 0.3) * window.innerHeight;
  $("top").classList.toggle("pinned", isPinned);
  $("rows").style.setProperty("--pinned", `${isPinned ? height : 0}px`);
}
