// A signal as a line on the timeline's axis, with its thresholds and the stretches at fault.
const PLOT_HEIGHT = 62;
const PLOT_INSET = 8;
const MOST_LIMITS = 4;
const SPIKE_PIXELS = 6; // How far a value must stand out to draw a click to itself.

const asNumber = (value) => (value === null ? NaN : { inf: Infinity, "-inf": -Infinity }[value] ?? value);

// The least and the greatest of some columns. They are the wrong way round if all are missing.
function extremes({ least, greatest }, start, stop) {
  let [low, high] = [Infinity, -Infinity];
  for (let column = start; column < stop; column++) {
    if (least[column] === null) continue;
    low = Math.min(low, asNumber(least[column]));
    high = Math.max(high, asNumber((greatest ?? least)[column]));
  }
  return [low, high];
}

function valueText(line, step) {
  const [low, high] = extremes(line, columnOf(step), columnOf(step) + 1);
  const text = (value) => `${value}`.replace("Infinity", "inf");
  return low > high ? "missing" : low === high ? text(low) : `${text(low)} to ${text(high)}`;
}

// From values to heights, fitted to what is on show. An infinity lies on the edge.
function heights(plot) {
  const shown = (line) => scale.bundles.flatMap(({ start, stop }) => extremes(line, start, stop));
  const values = [plot, ...plot.others].flatMap(shown).concat(twinLine(plot) ? inTwin(() => shown(twinLine(plot))) : [])
    .concat(plot.thresholds.map(({ value }) => value)).filter(Number.isFinite);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  const share = (value) => (value === low && low === high ? 0.5 : (value / 2 - low / 2) / (high / 2 - low / 2));
  const y = (value) => clamp(PLOT_INSET + (1 - share(value)) * (PLOT_HEIGHT - 2 * PLOT_INSET), 1, PLOT_HEIGHT - 1);
  return { y, range: values.length ? [...new Set([high, low])] : [] };
}

// The line passes through both extremes of each bundle, and breaks at a missing value.
function linePath(look, line, y) {
  let before = null;
  const d = scale.bundles.map(({ start, stop, first, last }) => {
    const [low, high] = extremes(line, start, stop);
    const move = before === null ? "M" : "L";
    const [entry, exit] = before > low / 2 + high / 2 ? [high, low] : [low, high];
    before = low > high ? null : exit;
    const x = clamp(scale.middle((first + last) / 2), 0, scale.width).toFixed(1);
    return before === null ? "" : `${move}${x},${y(entry).toFixed(1)}V${y(exit).toFixed(1)}`;
  });
  return shape("path", { class: look, d: d.join("") });
}

// An end of an axis, rounded away from the range by `round`, so that it bounds every value.
function endText(value, round, [high, low = 0]) {
  const digits = 5 + Math.max(0, Math.floor(Math.log10(Math.abs(value) / (high - low))) || 0);
  if (Math.abs(value) >= 1e15 || digits > 15) return `${value}`;
  const unit = Math.min(1, 10 ** (Math.floor(Math.log10(Math.abs(value))) + 1 - digits));
  const rounded = Number(value.toPrecision(digits)) === value ? value : Number((round(value / unit) * unit).toPrecision(15));
  return Math.abs(rounded) < 1e4 ? `${rounded}` : rounded.toLocaleString("en", { maximumFractionDigits: 15 });
}

const restsOn = (rule, plot) => factsOf(view.formulas[rule.formula]).some((fact) => plot.facts.some((n) => view.formulas[n] === fact));

// The selected rule's limits are always drawn, and those of other rules while there are few.
function withShownLimits(plot) {
  const all = [...plot.thresholds, ...plot.others];
  const own = all.filter((limit) => restsOn(state.node.rule, limit));
  const shown = [...new Set([...own, ...all])].slice(0, Math.max(MOST_LIMITS, own.length));
  const isShown = (limit) => shown.includes(limit);
  return { ...plot, thresholds: plot.thresholds.filter(isShown), others: plot.others.filter(isShown) };
}

// The step at which a line stands out most from its usual height between two steps, if it does.
function spikeBetween(plot, first, last) {
  const { y } = heights(withShownLimits(plot));
  const points = [];
  for (let column = columnOf(first); column <= columnOf(last); column++) {
    if (plot.least[column] !== null) points.push(...extremes(plot, column, column + 1).map((value) => ({ column, y: y(value) })));
  }
  const usual = points.sort((a, b) => a.y - b.y)[points.length >> 1];
  const distance = (point) => Math.abs(point.y - usual.y);
  const [furthest] = points.sort((a, b) => distance(b) - distance(a));
  return furthest && distance(furthest) > SPIKE_PIXELS ? firstStepOf(furthest.column) : undefined;
}

function plotRow(whole, cited) {
  const plot = withShownLimits(whole);
  const { y, range } = heights(plot);
  const isOwn = restsOn(state.node.rule, plot);
  const blamed = (isOwn ? [state.node.rule] : view.rules).filter((rule) => rule.faults && restsOn(rule, plot));
  const lit = joined(plot.facts.flatMap((n) => cited.get(view.formulas[n]) ?? []).map((steps) => [...steps]));
  const [now, nowAtMost] = extremes(plot, columnOf(state.t), columnOf(state.t) + 1);
  const name = make("div", "name",
    make("div", "", make("span", "quantity", plot.text), make("span", "value", valueText(plot, state.t)),
      twinLine(plot) ? make("span", "use twin", `${twin.side}: ${state.t > twin.last ? "ended" : inTwin(() => valueText(twinLine(plot), state.t))}`) : "",
      plot.defines && !plot.others.length && !twin ? make("span", "use", `decides ${plot.defines}`) : "",
      ...plot.others.map((other) => make("span", "use", `dashed: ${other.text}, ${valueText(other, state.t)}`))),
    make("div", "range", ...range.map((value, end) => make("span", "", endText(value, end ? Math.floor : Math.ceil, range)))));
  const element = row(isOwn ? "signal own" : "signal", name, PLOT_HEIGHT,
    ...blamed.flatMap((rule) => scale.lapses(rule, PLOT_HEIGHT / 2, PLOT_HEIGHT)),
    ...lit.map((steps) => scale.bar("cited", steps, PLOT_HEIGHT - 3, 4)),
    ...(plot.gaps ? scale.bars("gap", plot.gaps, "12", PLOT_HEIGHT / 2, 6) : []),
    ...plot.thresholds.map(({ value }) => scale.dots("threshold", [view.first, view.last], y(value))),
    ...plot.others.map((other) => linePath("line other", other, y)),
    twinLine(plot) ? inTwin(() => linePath("line twin", twinLine(plot), y)) : "",
    linePath("line", plot, y),
    ...plot.thresholds.map(({ text, value }, n) => shape("text", {
      class: "threshold-text", x: 3 + (plot.thresholds.slice(0, n).some((other) => Math.abs(y(other.value) - y(value)) < 24) ? 0.2 * (n % 5) * scale.width : 0), y: y(value) + (y(value) < 16 ? 11 : -3),
    }, Number.isNaN(Number(text)) ? `${text} = ${Number(value.toPrecision(6))}` : text)),
    now === nowAtMost && scale.shows(state.t) ? shape("circle", { class: "reading", cx: scale.middle(state.t), cy: y(now), r: 3.5 }) : "");
  element.dataset.signal = name.title = plot.text;
  return element;
}
