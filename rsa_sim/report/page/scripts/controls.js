// Selecting and zooming, by pointer and by key.
const FEWEST_STEPS = 10;
const DRAG_PIXELS = 6;
const AIM_PIXELS = 5;
const PLAY_MILLISECONDS = 40;
let player;

function draw() {
  const width = $("overview").getBoundingClientRect().width;
  if (!width) return;
  scale = new Scale(state.from, state.to, width);
  const about = subject();
  const focused = $("trace").contains(document.activeElement) && document.activeElement.id;
  drawOverview();
  drawFacts(evidence(about));
  drawRules();
  drawPanel(about);
  drawFrame($("replay"), view);
  drawFrame($("twin-replay"), twin);
  aimSwapLink();
  moveAgent();
  const shown = state.to - state.from + 1;
  $("zoom-in").disabled = shown <= FEWEST_STEPS;
  $("zoom-out").disabled = $("zoom-fit").disabled = shown > view.last - view.first;
  // The button that had the focus may have been made anew, disabled or removed.
  if (focused) ($(focused)?.matches(":enabled, [tabindex]") && !$(focused).hidden ? $(focused) : $("timeline")).focus({ preventScroll: true });
}

// Show `count` steps, from `from` if the trace reaches that far.
function setWindow(from, count) {
  const length = view.last - view.first + 1;
  const shown = Math.min(Math.max(Math.round(count), FEWEST_STEPS), length);
  state.from = clamp(Math.round(from), view.first, view.last - shown + 1);
  state.to = state.from + shown - 1;
}

function setSelection(number, t0, t) {
  state.node = nodeAt(number) ?? state.node;
  state.t = clamp(Math.round(t), view.first, view.last);
  state.t0 = clamp(Math.round(t0), view.first, view.last);
  const { rule, path } = state.node;
  path.forEach((_, depth) => state.unfolded.add([rule.number, ...path.slice(0, depth)].join(".")));
  state.showsIdle ||= isIdle(rule);
  const count = state.to - state.from + 1;
  if (state.t < state.from || state.t > state.to) setWindow(state.t - count / 2, count);
}

// Back undoes a jump, such as a click, but not each small move.
function select(number, t0, t, { isJump = false } = {}) {
  setSelection(number, t0, t);
  draw();
  recordAddress(isJump);
}

// It also undoes a zoom or a drag, as a whole.
function showSteps(from, count) {
  setWindow(from, count);
  draw();
  recordAddress(!unsaved);
}

// The step `fixed` keeps its place. Without one, the selected step comes to the middle.
function zoom(factor, fixed) {
  const count = Math.max((state.to - state.from + 1) / factor, FEWEST_STEPS);
  const share = fixed === undefined ? 0.5 : (fixed - state.from + 0.5) / (state.to - state.from + 1);
  showSteps((fixed ?? state.t) + 0.5 - share * count, count);
}

// A click or a key press is a jump. The repeats of a held key are part of it.
const asJump = () => ({ isJump: !unsaved });
const showWhole = () => showSteps(view.first, Infinity);
const goTo = (t, options) => select(state.node.number, state.t0, t, options);

function selectRow(number, options) {
  const t0 = !number.includes(".") ? view.first : state.node.path.length ? state.t0 : state.t;
  select(number, t0, state.t, options);
}

function toggle(number) {
  if (!state.unfolded.delete(number)) state.unfolded.add(number);
  selectRow(number, asJump());
}

function changeRow(by) {
  const numbers = [...$("rows").querySelectorAll("[data-node]")].map((each) => each.dataset.node);
  selectRow(numbers[numbers.indexOf(state.node.number) + by] ?? state.node.number);
  $("timeline").focus({ preventScroll: true });
  $("rows").querySelector(".picked").scrollIntoView({ block: "nearest" });
}

function nextEvent() {
  const next = nextIn(events(), place());
  if (next !== undefined) select(state.node.number, isWholeRule() ? view.first : next, next, asJump());
}

function nextLapse() {
  const next = nextIn(state.node.rule.lapses, state.t);
  if (next !== undefined) select(state.node.rule.number, view.first, next, asJump());
}

// Where steps are too narrow to aim at, a click goes to a short lapse or a spike that is near.
function aimedStep(target, within, x) {
  const marked = target.closest(".broke, .ended, .doubt")?.dataset.step;
  if (marked) return Number(marked);
  const step = within.stepAt(x);
  if (within.perStep >= FINEST) return step;
  const [first, last] = [within.stepAt(x - AIM_PIXELS), within.stepAt(x + AIM_PIXELS)];
  const plot = view.plots.find(({ text }) => text === target.closest(".signal")?.dataset.signal);
  const node = nodeAt(target.closest("[data-node]")?.dataset.node ?? "");
  const rules = node ? [node.rule] : view.rules.filter((rule) => !plot || restsOn(rule, plot));
  const [lapse] = rules.flatMap(({ faults }) => (faults ? stretchesOf(faults, "1") : []))
    .filter(([start, end]) => start <= last && end >= first && end - start <= last - first)
    .map(([start]) => start).sort((a, b) => Math.abs(a - step) - Math.abs(b - step));
  return lapse ?? (plot && spikeBetween(plot, first, last)) ?? step;
}

function play(isOn) {
  clearInterval(player);
  player = null;
  $("play").textContent = isOn ? "Pause" : "Play";
  $("told").ariaLive = isOn ? "off" : "polite";
  if (!isOn) return;
  if (state.t === view.last) goTo(state.t0);
  player = setInterval(() => {
    setSelection(state.node.number, state.t0, state.t + 1);
    draw();
    if (state.t === view.last) pause();
  }, view.frames ? PLAY_MILLISECONDS : 8 * PLAY_MILLISECONDS);
}

function pause() {
  if (!player) return;
  play(false);
  recordAddress(true);
  saveAddress();
}

const pointerX = (event) => event.clientX - $("overview").getBoundingClientRect().left;

function clickTrack(target, step, isShifted) {
  const [span, number] = [target.closest("[data-duty]"), target.closest("[data-node]")?.dataset.node];
  const jump = { isJump: true };
  if (span && nodeAt(span.dataset.duty)) select(span.dataset.duty, Number(span.dataset.opened), step, jump);
  else if (number && !isShifted) select(number, number.includes(".") ? step : view.first, step, jump);
  else goTo(step, jump);
}

// On the overview a drag moves the window. On a row it zooms to the steps that it crosses.
$("timeline").addEventListener("pointerdown", (down) => {
  const isOverview = down.target.closest("#overview");
  // Play makes the rows anew at each step, which would swallow a click on them.
  if (!down.target.closest("#zoom button")) pause();
  if (down.button || !(isOverview || down.target.closest(".track"))) return;
  const start = pointerX(down);
  const brush = make("div", "brush");
  const listening = new AbortController();
  const on = (type, handle) => window.addEventListener(type, handle, { signal: listening.signal });
  const isDrag = (event) => Math.abs(pointerX(event) - start) > DRAG_PIXELS;
  const whole = new Scale(view.first, view.last, scale.width);
  const stop = () => {
    listening.abort();
    brush.remove();
  };
  on("pointermove", (event) => {
    if (!isDrag(event)) return;
    const count = state.to - state.from + 1;
    if (isOverview) return showSteps(whole.stepAt(pointerX(event)) - count / 2, count);
    const [left, right] = [start, clamp(pointerX(event), 0, scale.width)].sort((a, b) => a - b);
    brush.style.cssText = `left: calc(var(--names) + ${left}px); width: ${right - left}px`;
    $("timeline").append(brush);
  });
  on("pointercancel", stop);
  on("pointerup", (event) => {
    stop();
    const [first, last] = [start, pointerX(event)].map((x) => scale.stepAt(x)).sort((a, b) => a - b);
    if (isDrag(event)) {
      if (!isOverview) showSteps(first, last - first + 1);
    } else if (isOverview) goTo(aimedStep(down.target, whole, start), { isJump: true });
    else clickTrack(down.target, aimedStep(down.target, scale, start), event.shiftKey);
    $("timeline").focus({ preventScroll: true });
  });
});

$("timeline").addEventListener("click", ({ target }) => {
  const number = target.closest(".name")?.parentNode.dataset.node;
  if (target.id === "more") {
    state.showsAll = !state.showsAll;
    goTo(state.t, asJump());
  } else if (target.id === "idle") {
    state.showsIdle = !state.showsIdle;
    selectRow(isIdle(state.node.rule) ? view.rules[0].number : state.node.number, asJump());
  } else if (target.matches("button.fold")) toggle(number);
  else if (number) selectRow(number, { isJump: true });
});

$("timeline").addEventListener("wheel", (event) => {
  const isSideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
  if (!event.ctrlKey && !isSideways) return;
  event.preventDefault();
  const steps = Math.sign(event.deltaX) * Math.ceil(Math.abs(event.deltaX) / scale.perStep);
  if (event.ctrlKey) zoom(event.deltaY < 0 ? 1.25 : 0.8, scale.stepAt(pointerX(event)));
  else showSteps(state.from + steps, state.to - state.from + 1);
}, { passive: false });

document.addEventListener("keydown", (event) => {
  if ($("trace").hidden || event.target.matches("input") || event.ctrlKey || event.metaKey || event.altKey) return;
  const { number } = state.node;
  const move = (by) => (event.shiftKey ? select(number, state.t0 + by, Math.max(state.t, state.t0 + by)) : goTo(state.t + by));
  const action = {
    arrowleft: () => move(-1),
    arrowright: () => move(1),
    arrowup: () => changeRow(-1),
    arrowdown: () => changeRow(1),
    enter: event.target.matches("button, a, summary") ? null : () => toggle(number),
    n: nextEvent,
    l: nextLapse,
    "+": () => zoom(2),
    "=": () => zoom(2),
    "-": () => zoom(0.5),
    0: showWhole,
  }[event.key.toLowerCase()];
  if (action) {
    event.preventDefault();
    pause();
    action();
  }
});

$("zoom-in").addEventListener("click", () => zoom(2));
$("zoom-out").addEventListener("click", () => zoom(0.5));
$("zoom-fit").addEventListener("click", showWhole);
$("next").addEventListener("click", nextEvent);
$("next-lapse").addEventListener("click", nextLapse);
for (const id of ["t", "t0"]) $(id).addEventListener("focus", pause);
$("play").addEventListener("click", () => (player ? pause() : play(true)));
$("t").addEventListener("change", () => goTo(Number($("t").value), { isJump: true }));
$("t0").addEventListener("change", () => {
  const t0 = Number($("t0").value);
  select(state.node.number, t0, Math.max(t0, state.t), { isJump: true });
});
new ResizeObserver(() => $("trace").hidden || draw()).observe($("overview"));
