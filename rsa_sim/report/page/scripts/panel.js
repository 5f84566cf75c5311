// The words: why rules fail, and the answer for the selected node at the selected step.
const MOST_CAUSES = 4;

function drawCauses() {
  const failed = view.rules.filter((rule) => !rule.holds);
  const items = failed.slice(0, MOST_CAUSES).map((rule) => {
    const link = make("a", `outcome ${rule.outcome}`, make("b", "", rule.name), ` is ${endingText(rule)}`);
    link.href = addressOf({ rule: rule.name });
    const sentence = rule.doubt ?? cellOf(view.formulas[rule.formula], view.first).sentence;
    return make("li", "", link, ": ", ...prose(sentence), rule.text ? make("q", "quiet", rule.text) : "");
  });
  const more = failed.length - items.length;
  $("causes").replaceChildren(...items, more ? make("li", "quiet", `And ${more} more, below.`) : "");
}

function ruleAnswer({ rule, formula }, t) {
  const strong = (words) => make("b", "", words);
  if (rule.outcome === "untriggered") return [strong("Nothing sets it off"), " in this trace."];
  if (rule.outcome === "unfinished") {
    return t < rule.step ? [`At step ${t} it is `, strong("still open"), `; the trace ends at step ${rule.step} with it unfinished.`]
      : [`The trace ends here, at step ${t}, with it `, strong("unfinished"), "."];
  }
  if (rule.outcome === "unsure") {
    return t < rule.step ? [`At step ${t} it is `, strong("not yet in doubt"), `; it is unsure from step ${rule.step}.`]
      : [`At step ${t} it is `, strong("unsure"), t > rule.step ? `, since step ${rule.step}.` : "."];
  }
  if (rule.outcome === "broken") {
    if (t === rule.step) return ["It ", strong("breaks here"), `, at step ${t}.`];
    return t < rule.step ? [`At step ${t} it is `, strong("not yet broken"), `; it breaks at step ${rule.step}.`]
      : [`At step ${t} it is `, strong(rule.faults?.[columnOf(t)] === "1" ? "at fault" : "already broken"), `; it broke at step ${rule.step}.`];
  }
  if (cellOf(formula, view.first).decided === null) return [`At step ${t} it is `, strong("fine"), ", and it holds to the end."];
  return t < rule.step ? [`At step ${t} it is `, strong("under way"), `; it is kept at step ${rule.step}.`]
    : [`At step ${t} it is `, strong("kept"), t > rule.step ? `, since step ${rule.step}.` : "."];
}

const statusWords = (status) => (status === "satisfied" ? "active and satisfied" : status);

function partAnswer(formula, cell) {
  if (state.t < state.t0) return [`It starts at step ${state.t0}, so at step ${state.t} it has `, make("b", "", "not started"), "."];
  if (cell) return [`Started at step ${state.t0}, it is `, make("b", "", statusWords(statusAt(cell, state.t))), ` at step ${state.t}.`];
  const column = columnOf(state.t0);
  const truth = ["false", "true", "true at some and false at others"][formula.truth[column]];
  return [`Started at ${stepsText(...stepsOf(column))}, it is `, make("b", "", truth), "."];
}

function tell(id, lead, sentence) {
  $(id).replaceChildren(...(sentence ? [make("span", "quiet", `${lead}: `), ...prose(sentence)] : []));
}

function drawStatuses(formula, cell) {
  const points = formula.points.steps.slice(0, 12);
  const more = formula.points.before + formula.points.steps.length + formula.points.after - points.length;
  const pointsText = `${points.length > 1 ? "steps" : "step"} ${points.join(", ")}${more ? ` and ${more.toLocaleString("en")} more` : ""}`;
  const facts = [
    ...STATUSES.map((name, set) => [name, cell?.timesets[set] && stepsText(...cell.timesets[set])]),
    ["decided", cell && (cell.decided === null ? "only by the end" : `at step ${cell.decided}`)],
    ["turns active or violated", points.length && `if started at ${pointsText}`],
  ];
  $("facts").replaceChildren(...facts.filter(([, fact]) => fact).flatMap(([name, fact]) => [make("dt", "", name), make("dd", "", fact)]));
}

function drawPanel(about) {
  const { rule, path, number, formula } = state.node;
  const cell = cellOf(formula, state.t0);
  $("node").replaceChildren(rule.name, make("span", "quiet", path.length ? `, part ${number}` : ""));
  $("formula").textContent = formula.text;
  $("meaning").textContent = path.length ? "" : rule.text;
  $("answer").replaceChildren(...(isWholeRule() ? ruleAnswer(state.node, state.t) : partAnswer(formula, cell)));
  const why = (isWholeRule() && rule.doubt) || cell?.sentence;
  const now = about && !(rule.doubt && about.evidence) && cellOf(about.formula, about.t0)?.sentence;
  const differs = now && now !== why;
  const isElsewhere = isWholeRule() && !rule.holds && state.t !== rule.step;
  tell("now", "Here", differs && now);
  tell("why", differs || !about || isElsewhere ? "Over the whole trace" : "Why", why);
  $("measures").textContent = path.length ? "" : rule.measures;
  [$("t0").value, $("t").value] = [state.t0, state.t];
  $("next").disabled = nextIn(events(), place()) === undefined;
  $("next-lapse").hidden = rule.lapses.steps.length < 2;
  $("next-lapse").disabled = nextIn(rule.lapses, state.t) === undefined;
  drawCut();
  drawStatuses(formula, cell);
  const open = view.rules.flatMap((each) => openSpans(each, state.t)
    .map((span) => make("li", "", make("b", "", each.name), " ", ...prose(span.text))));
  $("open-title").textContent = open.length ? `Obligations open at step ${state.t}` : "";
  $("open").replaceChildren(...open);
}

// The steps at which something happens to the selected node, and the step to go on from.
const events = () => (isWholeRule() ? state.node.rule.events : state.node.formula.points);
const place = () => (isWholeRule() ? state.t : state.t0);

// The next of some steps, and after the last the first. Where the list is cut off, it is unknown.
function nextIn({ steps, before, after }, step) {
  if (before && step < steps[0]) return undefined;
  return steps[countUpTo(steps, step)] ?? (before || after ? undefined : steps[0]);
}

// What the page has no room for at this step, and how to get it.
function drawCut() {
  const { rule, formula } = state.node;
  const isCut = (list, step) => list.steps.length && nextIn(list, step) === undefined;
  const needsReason = !isWholeRule() || (state.t !== rule.step && (rule.undrawn || openSpans(rule, state.t).length || rule.faults?.[columnOf(state.t)] > "0"));
  const lacks = [
    needsReason && !cellOf(formula, place()) && "the reason at this step",
    view.rules.some(({ undrawn }) => undrawn?.[columnOf(state.t)] > "0") && "some obligations that may be open here",
    isCut(events(), place()) && "further events",
    isCut(rule.lapses, state.t) && "further lapses",
  ].filter(Boolean);
  $("cut").replaceChildren(...(lacks.length ? [
    `This page has no room for ${new Intl.ListFormat("en", { type: "disjunction" }).format(lacks)}. `,
    ...commandOr(view.command && `${view.command} ${rule.only} --t ${place()}`, view.advice),
  ] : []));
}
