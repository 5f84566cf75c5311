// A row for each rule, and below it one for each part that is unfolded.
const LANES = 3;
const MOST_DEADLINES = 3; // Of more, only those that fail or are open show their flags.

function endingText({ outcome, step }) {
  return { broken: `broken at step ${step}`, unsure: `unsure at step ${step}`, untriggered: "never triggered" }[outcome] ?? outcome;
}

function statusMarks({ timesets: [active, satisfied, inactive, violated] }, y) {
  return [
    active ? scale.bar("active", active, y, 8) : "",
    inactive ? scale.dots("idle", inactive, y) : "",
    violated ? scale.bar("false", violated, y, 2) : "",
    satisfied ? scale.mark("satisfied", satisfied[0], y) : "",
  ];
}

// A failed rule is not yet broken up to its decided step. Only the steps at fault are red.
function ruleMarks({ rule, formula }, y) {
  if (rule.outcome === "untriggered") return [scale.dots("idle", [view.first, view.last], y)];
  if (rule.holds) return statusMarks(cellOf(formula, view.first), y);
  return [
    scale.bar("pending", [view.first, rule.step - (rule.outcome !== "unfinished")], y, 6),
    scale.dots(rule.doubt ? "doubted" : "after", [rule.step + 1, view.last], y),
    ...(rule.faults ? scale.lapses(rule, y, 14) : []),
    scale.mark(FAILURE_MARKS[rule.outcome], rule.step, y),
  ];
}

// A part's row shows each step as the start of a trace of its own.
function partMarks({ formula: { truth, met } }, y) {
  return [
    scale.dots("idle", [view.first, view.last], y),
    ...scale.bars("false", truth, "02", y, 2),
    ...scale.bars("active", met ?? truth, "1", y, 8),
    ...scale.bars("active some", met ?? truth, "2", y, 8),
  ];
}

function spanMarks(rule, top) {
  const ends = [];
  const shown = rule.spans.filter((span) => scale.shows(span.opened[0], Math.max(span.closed, span.due ?? span.closed)));
  return shown.map((span) => {
    const free = ends.findIndex((end) => end < span.opened[0]);
    const lane = free < 0 ? Math.min(ends.length, LANES - 1) : free;
    ends[lane] = span.closed;
    const inset = Math.min(2, scale.perStep / 4);
    const left = Math.max(scale.left(span.opened[0]) + inset, -4);
    const right = Math.min(scale.left(span.closed + 1) - inset, scale.width + 4);
    const y = top + 4 * lane;
    const d = left > right ? "" : `M${left},${y}v6H${right}${span.outcome === "unfinished" ? "" : "v-6"}`;
    const matters = shown.length <= MOST_DEADLINES || span.outcome !== "kept" || openSpans(rule, state.t).includes(span);
    const deadline = span.due === null || !matters ? []
      : [scale.dots("time-left", [span.closed + 1, span.due], y + 6), scale.mark("due", span.due, y + 3)];
    return shape("g", { class: `span ${span.outcome}`, "data-duty": span.duty, "data-opened": span.opened[0] },
      shape("title", {}, span.text.replace(/`(.*)`/, "“$1”")), shape("path", { class: "bracket", d }), ...deadline);
  });
}

function foldButton({ number, formula }) {
  if (!formula.children.length) return make("i", "fold");
  const fold = make("button", "fold");
  fold.id = `fold-${number}`;
  fold.ariaLabel = `Show the parts of ${number}`;
  fold.ariaExpanded = state.unfolded.has(number);
  return fold;
}

function nodeRow(node) {
  const { number, rule, path, formula } = node;
  const text = path.length ? [make("code", "", make("span", "quiet", `${number} `), formula.text)] : [
    make("p", "", make("span", "number", rule.name === number ? "" : number), make("b", "", rule.name), make("span", `outcome ${rule.outcome}`, rule.outcome)),
    make("code", "", formula.text),
  ];
  const name = make("div", "name", foldButton(node), make("div", "", ...text));
  name.title = formula.text;
  name.style.setProperty("--depth", Math.min(path.length, 6));
  const element = path.length ? row("part", name, 24, ...partMarks(node, 12))
    : row("rule", name, 44, ...spanMarks(rule, 27), ...ruleMarks(node, 15));
  element.dataset.node = number;
  element.classList.toggle("picked", number === state.node.number);
  return element;
}

// The statuses of the selected part, from the step that it starts at.
function startedRow() {
  const cell = cellOf(state.node.formula, state.t0);
  const name = make("div", "name quiet", make("span", "", `started at step ${state.t0}`));
  return row("started", name, 22, ...(cell ? statusMarks(cell, 11) : []));
}

function rowsOf(rules) {
  const rows = [];
  const stack = rules.map((rule) => rule.number).reverse();
  while (stack.length) {
    const node = nodeAt(stack.pop());
    rows.push(nodeRow(node), ...(node.path.length ? [] : twinRows(node)));
    if (node.number === state.node.number && !isWholeRule()) rows.push(startedRow());
    if (state.unfolded.has(node.number)) {
      stack.push(...node.formula.children.map((_, child) => `${node.number}.${child + 1}`).reverse());
    }
  }
  return rows;
}

// A rule is folded away only if nothing sets it off in the twin either.
const isIdle = (rule) => [rule, twinRule(rule) ?? rule].every(({ outcome }) => outcome === "untriggered");

function drawRules() {
  const rules = view.rules.filter((rule) => isSought(rule.name) || rule === state.node.rule);
  const idle = sought() ? [] : rules.filter(isIdle);
  const count = `${idle.length} ${idle.length === 1 ? "rule" : "rules"} never triggered`;
  const fold = make("button", "", count);
  fold.id = "idle";
  fold.ariaExpanded = state.showsIdle;
  $("rows").replaceChildren(...rowsOf(rules.filter((rule) => !idle.includes(rule))),
    idle.length ? fold : "", ...rowsOf(state.showsIdle ? idle : []));
}
