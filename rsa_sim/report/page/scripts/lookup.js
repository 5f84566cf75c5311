// The trace on show and the reader's place in it. Truth, statuses and reasons are looked up in
// the view, never worked out here.
const STATUSES = ["active", "satisfied", "inactive", "violated"];
const $ = (id) => document.getElementById(id);
const clamp = (value, least, most) => Math.max(least, Math.min(value, most));
const stepsText = (first, last) => (first === last ? `step ${first}` : `steps ${first} to ${last}`);
const sought = () => $("find")?.value.trim().toLowerCase() ?? "";
const isSought = (name) => name.toLowerCase().includes(sought());

// `state` has the selected `node`, the step `t0` that it starts at, the step `t` asked about, and
// the steps `from` and `to` at the edges of the timeline.
let view, state;

// How many of some ascending values are at most `value`.
function countUpTo(values, value) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

// A track has a digit per column: "0" if no step of it is flagged, "1" if all are, "2" if some are.
const columnOf = (step) => (view.columns ? countUpTo(view.columns, step) - 1 : step - view.first);
const firstStepOf = (column) => (view.columns ? view.columns[column] ?? view.last + 1 : view.first + column);
const stepsOf = (column) => [firstStepOf(column), firstStepOf(column + 1) - 1];

function nodeAt(number) {
  const [root, ...path] = number.split(".");
  const rule = view.rules.find((candidate) => candidate.number === root);
  let formula = rule && view.formulas[rule.formula];
  for (const child of path) formula = /^[1-9]\d*$/.test(child) ? view.formulas[formula?.children[child - 1]] : undefined;
  return formula && { number, rule, path, formula };
}

const childrenOf = (formula) => formula.children.map((child) => view.formulas[child]);
const parentOf = (number) => number.slice(0, number.lastIndexOf("."));

// What is known of a formula that starts at `t0`; nothing, if the page has no room for that step.
function cellOf(formula, t0) {
  const place = countUpTo(view.detailed, t0) - 1;
  if (view.detailed[place] !== t0) return null;
  const [timesets, decided, sentence, parts] = formula.cells[place];
  return { timesets, decided, sentence: view.sentences[sentence], parts };
}

// Satisfied is tried first, because such a step is in the active timeset too.
function statusAt({ timesets }, step) {
  const within = (set) => timesets[set] && timesets[set][0] <= step && step <= timesets[set][1];
  return STATUSES[[1, 0, 2, 3].find(within)];
}

const openSpans = (rule, step) => rule.spans.filter((span) => span.opened[0] <= step && step <= span.closed);
const isWholeRule = () => !state.node.path.length && state.t0 === view.first;

// What the selection is about, as a formula and the step it starts at. For a whole rule that is
// the fault or the obligation at hand, or else its failure; a rule that just goes on has none.
function subject() {
  const { rule, formula } = state.node;
  if (!isWholeRule()) return { formula, t0: state.t0 };
  const whole = { formula, t0: view.first, evidence: rule.evidence };
  if (!rule.holds && state.t === rule.step) return whole;
  const faults = rule.ends.filter(([, first, last]) => first <= state.t && state.t <= last)
    .map(([number]) => nodeAt(number)?.formula)
    .filter((part) => part?.truth[columnOf(state.t)] === "0");
  if (faults.length) return cellOf(faults[0], state.t) ? { formula: faults[0], t0: state.t } : whole;
  const open = openSpans(rule, state.t);
  const failing = open.filter(({ outcome }) => outcome !== "kept");
  const span = failing.find(({ closed }) => closed === state.t) ?? failing[0] ?? open[0];
  const trigger = span && nodeAt(parentOf(span.duty))?.formula;
  if (trigger) {
    const isOpen = (t0) => t0 >= span.opened[0] && t0 <= Math.min(span.opened[1], state.t)
      && (cellOf(trigger, t0).decided ?? view.last) >= state.t;
    const t0 = view.detailed.find(isOpen);
    if (t0 !== undefined) return { formula: trigger, t0, isObligation: true };
  }
  return rule.holds && cellOf(formula, view.first).decided === null ? null : whole;
}

// The steps that a subject's reason cites, by fact: a label or a comparison.
function evidence(about) {
  const cited = new Map();
  const visited = new Map();
  const roots = !about ? [] : about.isObligation ? childrenOf(about.formula) : [about.formula];
  const stack = about?.evidence?.map(([fact, ...steps]) => [view.formulas[fact], ...steps])
    ?? roots.map((formula) => [formula, about.t0, about.t0]);
  while (stack.length) {
    const [formula, first, last] = stack.pop();
    const children = childrenOf(formula);
    if (formula.isFact) {
      if (!cited.has(formula)) cited.set(formula, []);
      cited.get(formula).push([first, last]);
    } else if (formula.isNegation && children.length) stack.push([children[0], first, last]);
    else if (children.length) {
      if (!visited.has(formula)) visited.set(formula, new Set());
      for (const t0 of view.detailed.slice(countUpTo(view.detailed, first - 1), countUpTo(view.detailed, last))) {
        if (visited.get(formula).has(t0)) continue;
        visited.get(formula).add(t0);
        for (const [child, ...steps] of cellOf(formula, t0).parts) stack.push([children[child], ...steps]);
      }
    }
  }
  return new Map([...cited].map(([fact, stretches]) => [fact, joined(stretches)]));
}

// Stretches that touch, or that have fewer than `gap` steps between them, become one.
function joined(stretches, gap = 0) {
  const whole = [];
  for (const [first, last] of stretches.sort((a, b) => a[0] - b[0])) {
    const before = whole.at(-1);
    if (before && first - before[1] - 1 < Math.max(gap, 1)) before[1] = Math.max(before[1], last);
    else whole.push([first, last]);
  }
  return whole;
}

// The facts of a formula, in reading order.
function factsOf(root) {
  const seen = new Set();
  const stack = [root];
  while (stack.length) {
    const formula = stack.pop();
    if (!seen.has(formula)) stack.push(...childrenOf(formula).reverse());
    seen.add(formula);
  }
  return [...seen].filter((formula) => formula.isFact);
}

// The stretches of steps in which a track has one of some digits, between two steps.
function stretchesOf(track, digits, first = view.first, last = view.last) {
  const found = [];
  for (let column = columnOf(first), stop = columnOf(last); column <= stop; column++) {
    if (!digits.includes(track[column])) continue;
    const steps = stepsOf(column).map((step) => clamp(step, first, last));
    if (found.at(-1)?.[1] === steps[0] - 1) found.at(-1)[1] = steps[1];
    else found.push(steps);
  }
  return found;
}
