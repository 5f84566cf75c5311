// The rows. Statuses, reasons and their parts are looked up in the view, never worked out here.
const STATUSES = ["active", "satisfied", "inactive", "violated"];
const LABEL_ROWS = 8;
const $ = (id) => document.getElementById(id);
let view, state;

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function nodeAt(number) {
  const [root, ...path] = number.split(".");
  const rule = view.rules.find((candidate) => candidate.number === root);
  let formula = view.formulas[rule.formula];
  for (const child of path) formula = formula && view.formulas[formula.children[child - 1]];
  return formula && { number, rule, path, formula };
}

function cellOf(formula, column) {
  const [timesets, decided, sentence, parts] = formula.cells[column];
  return { timesets, decided, sentence: view.sentences[sentence], parts };
}

// Satisfied is tried first, because such a step is in the active timeset too.
function statusAt(formula, from, column) {
  const step = view.steps[column];
  const { timesets } = cellOf(formula, from);
  const within = (set) => timesets[set] && timesets[set][0] <= step && step <= timesets[set][1];
  return STATUSES[[1, 0, 2, 3].find(within)] ?? "";
}

// The first shown column at or after a step.
function columnOf(step) {
  const column = view.steps.findIndex((shown) => shown >= step);
  return column < 0 ? view.steps.length : column;
}

// The cells of the label rows that the selected reason leads down to.
function evidence() {
  const cited = new Set();
  const visited = new Map();
  const stack = [[state.node.formula, state.t0]];
  while (stack.length) {
    const [formula, column] = stack.pop();
    if (formula.label !== null) cited.add(`${formula.label}:${column}`);
    for (const [child, first, last] of formula.children.length ? cellOf(formula, column).parts : []) {
      const part = view.formulas[formula.children[child]];
      if (!visited.has(part)) visited.set(part, new Set());
      for (let at = columnOf(first); view.steps[at] <= last; at++) {
        if (!visited.get(part).has(at)) stack.push([part, at]);
        visited.get(part).add(at);
      }
    }
  }
  return cited;
}

function track(classOf) {
  return make("div", "track", ...view.steps.map((step, column) => {
    const jumps = column > 0 && view.steps[column - 1] !== step - 1;
    const cell = make("i", `cell ${classOf(column)}${jumps ? " jump" : ""}`);
    Object.assign(cell.dataset, { column, t: step });
    return cell;
  }));
}

function axis() {
  const ticks = track(() => "tick");
  const digits = Math.max(...[view.steps[0], view.steps.at(-1)].map((step) => `${step}`.length));
  const every = [1, 2, 5, 10, 20].find((count) => count * state.cellWidth >= 7 * digits + 12) ?? 50;
  let free = 0;
  [...ticks.children].forEach((tick, column) => {
    const starts = tick.matches(".jump") || (column === 0 && digits > 2);
    const nearJump = view.steps[column + every] - view.steps[column] > every;
    if (starts || (column >= free && !nearJump && view.steps[column] % every === 0)) {
      tick.dataset.tick = view.steps[column];
      tick.classList.toggle("start", starts);
      free = column + (starts ? 1.5 * every : 1);
    }
  });
  const name = make("div", "name quiet", "step");
  if (view.labels.length > LABEL_ROWS) {
    const more = make("button", "", state.allLabels ? "fewer labels" : `all ${view.labels.length} labels`);
    more.id = "more";
    name.prepend(more);
  }
  return make("div", "row", name, ticks);
}

// With many labels, those of the selected rule come first, in a block of constant height.
function shownLabels(cited) {
  const all = [...view.labels.keys()];
  if (state.allLabels || all.length <= LABEL_ROWS) return all;
  const own = state.node.rule.labels;
  const lit = new Set([...cited].map((key) => parseInt(key)));
  const rank = (label) => (own.includes(label) ? (own.length > LABEL_ROWS && !lit.has(label) ? 1 : 0)
    : view.labels[label][1][state.t] === "1" ? 2 : 3);
  return all.sort((a, b) => rank(a) - rank(b)).slice(0, LABEL_ROWS);
}

function drawTop() {
  const cited = evidence();
  const labels = shownLabels(cited).map((label) => {
    const [text, bits] = view.labels[label];
    const cells = track((column) =>
      (bits[column] === "1" ? "present" : "absent") + (cited.has(`${label}:${column}`) ? " cited" : ""));
    const row = make("div", "row label", make("div", "name", make("span", "", text)), cells);
    row.dataset.label = row.firstChild.title = text;
    return row;
  });
  const caption = make("span", "", `${state.node.number} from t0 = ${view.steps[state.t0]}`);
  const strip = track((column) => statusAt(state.node.formula, state.t0, column));
  $("top").replaceChildren(axis(), ...labels, make("div", "row strip", make("div", "name", caption), strip));
  $("top").classList.toggle("all", state.allLabels);
}

function drawSpans(rule, cells) {
  const lanes = [];
  for (const span of rule.spans) {
    const [first, stop] = [columnOf(span.opened), columnOf(span.closed + 1)];
    let lane = lanes.findIndex((end) => end <= first);
    if (lane < 0) lane = Math.min(lanes.length, 2);
    lanes[lane] = stop;
    const bar = make("i", `span ${span.outcome}`);
    bar.style.cssText = `left: calc(${first} * var(--cell) + 2px); bottom: ${5 + 5 * lane}px;
      width: calc(${stop - first} * var(--cell) - 4px)`;
    bar.title = span.text;
    Object.assign(bar.dataset, { duty: span.node, column: first });
    cells.append(bar);
  }
}

function nodeRow(node) {
  const { number, rule, path, formula } = node;
  const fold = make(formula.children.length ? "button" : "i", "fold");
  if (formula.children.length) {
    fold.ariaLabel = `Unfold ${number}`;
    fold.ariaExpanded = state.unfolded.has(number);
  }
  const heading = make("p", "", make("b", "", rule.name), make("span", `outcome ${rule.outcome}`, rule.outcome));
  const text = path.length ? [make("code", "", make("span", "quiet", `${number} `), formula.text)]
    : [heading, make("code", "", formula.text)];
  const name = make("div", "name", fold, make("div", "", ...text));
  name.title = formula.text;
  name.style.setProperty("--depth", Math.min(path.length, 6));
  const cells = track((column) => (path.length ? statusAt(formula, column, column)
    : statusAt(formula, 0, column) + (view.steps[column] === rule.broke ? " broke" : "")));
  if (!path.length) drawSpans(rule, cells);
  const row = make("div", path.length ? "row" : `row rule${rule.outcome === "untriggered" ? " idle" : ""}`, name, cells);
  row.dataset.node = number;
  return row;
}

function drawRows() {
  const rows = [];
  const stack = view.rules.map((rule) => rule.number).reverse();
  while (stack.length) {
    const node = nodeAt(stack.pop());
    rows.push(nodeRow(node));
    if (state.unfolded.has(node.number)) {
      stack.push(...node.formula.children.map((_, child) => `${node.number}.${child + 1}`).reverse());
    }
  }
  $("rows").replaceChildren(...rows);
}

function drawCursor() {
  for (const marked of $("timeline").querySelectorAll(".now, .picked")) marked.classList.remove("now", "cursor", "picked");
  for (const cells of $("timeline").querySelectorAll(".track")) cells.children[state.t].classList.add("now");
  const row = $("rows").querySelector(`[data-node="${state.node.number}"]`);
  const cell = row.lastChild.children[state.node.path.length ? state.t0 : state.t];
  row.classList.add("picked");
  $("top").querySelector(".strip .now").classList.add("cursor");
  if (cell.matches(".now")) cell.classList.add("cursor");
  // Keep it clear of the names and labels, which stay in place as the rest scrolls.
  const [box, at] = [$("timeline"), row.lastChild.children[state.t]].map((e) => e.getBoundingClientRect());
  const left = row.firstChild.getBoundingClientRect().right + state.cellWidth;
  const top = Math.max(box.top, $("top").getBoundingClientRect().bottom);
  const beyond = (low, high, least, most) => Math.min(0, low - least) + Math.max(0, high - most);
  $("timeline").scrollBy(beyond(at.left, at.right, left, box.right - 30),
    state.allLabels ? 0 : beyond(at.top, at.bottom, top, box.bottom - 1));
}
