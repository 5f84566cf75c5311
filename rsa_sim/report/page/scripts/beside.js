// What stands beside a trace: its twin, which is the other side of a pair or of a rescue, and the
// agent's chance.
const CHANCE_HEIGHT = 84;
let twin;

// Calls `look` as if the twin were on show, over the same steps.
function inTwin(look) {
  if (!twin) return undefined;
  const own = [view, scale];
  [view, scale] = [twin, scale && new Scale(scale.from, scale.to, scale.width)];
  try {
    return look();
  } finally {
    [view, scale] = own;
  }
}

const twinLine = (plot) => twin?.plots.find(({ text }) => text === plot.text);
const twinRule = (rule) => twin?.rules.find(({ name }) => name === rule.name);

// The link is made once for a trace: one that Play made anew at each step could not be clicked.
function drawTwinNote() {
  $("twin").hidden = !twin;
  if (!twin) return;
  const link = make("a", "", `Show the ${twin.side} episode`);
  link.id = "swap";
  $("twin").replaceChildren("This is the ", make("b", "", view.side), ` episode. The ${twin.side} one, of ${twin.about}, is beside it in `, make("b", "twin", "dotted lines"), ". ", link);
}

function aimSwapLink() {
  if (twin) $("swap").href = addressOf({ trace: view.twin, rule: state.node.rule.name, step: state.t });
}

function twinRows(node) {
  const rule = twinRule(node.rule);
  if (!rule) return [];
  const text = make("div", "name quiet", make("span", "", `${twin.side}: `, make("span", `outcome ${rule.outcome}`, endingText(rule))));
  return [row("started twin", text, 22, ...inTwin(() => ruleMarks(nodeAt(rule.number), 11)))];
}

// The chance is known only at some steps, so the value beside it names its step.
function chanceRow() {
  const { rule, points, rescue } = view.chance;
  const y = (share) => PLOT_INSET + (1 - share) * (CHANCE_HEIGHT - 2 * PLOT_INSET);
  const through = (some, share) => some.map((point) => `${scale.middle(point.step)},${y(share(point))}`).join(" ");
  const rate = ({ kept, samples }) => kept / samples;
  const now = points.findLast(({ step }) => step <= state.t);
  // Where redrawing changed nothing, a step has a yes or a no, and no chance.
  const isYesOrNo = points.some(({ holds }) => holds !== null);
  const said = (point) => isYesOrNo ? (point.holds ? "yes" : "no") : `${point.kept} of ${point.samples}`;
  const name = make("div", "name",
    make("div", "", make("span", "quantity", isYesOrNo ? `keeps ${rule}` : `chance of ${rule}`), make("span", "value", now ? said(now) : ""),
      make("span", "use", now ? `${now.isRescued ? "rescued at" : "from"} step ${now.step}` : "")),
    make("div", "range", make("span", "", isYesOrNo ? "yes" : "100%"), make("span", "", isYesOrNo ? "no" : "0%")));
  const lines = shape("svg", { width: "100%", height: CHANCE_HEIGHT },
    shape("polygon", { class: "band", points: isYesOrNo ? "" : `${through(points, (point) => point.interval[0])} ${through(points.toReversed(), (point) => point.interval[1])}` }),
    shape("polyline", { class: "line", points: through(points, rate) }));
  const dots = points.filter(({ step }) => scale.shows(step)).map((point) => shape("circle", {
    class: "reading", cx: scale.middle(point.step), cy: y(rate(point)), r: point === now ? 4.5 : 3, "data-step": point.step,
  }));
  const isRight = rescue && scale.left(rescue[0]) > scale.width / 2;
  const marks = !rescue || !scale.shows(...rescue) ? [] : [
    scale.bar("rescue", rescue, CHANCE_HEIGHT / 2, CHANCE_HEIGHT, 4),
    shape("text", { class: "rescue-text", x: isRight ? scale.left(rescue[0]) - 4 : scale.left(rescue[1] + 1) + 4, y: CHANCE_HEIGHT / 2, "text-anchor": isRight ? "end" : "start" }, "rescue"),
  ];
  return row("signal own chance", name, CHANCE_HEIGHT, lines, ...marks, ...dots);
}
