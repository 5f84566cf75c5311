// The address holds the trace, the rule and the step, so that it can be shared and Back works.
const TRACES = new Map([...document.querySelectorAll("script[data-trace]")].map((data) => [data.dataset.trace, data]));
const SETTLE_MILLISECONDS = 250;
// `unsaved` is the address of a move that is still going on. `summaryAddress` is the way back,
// which the history keeps over a reload.
let opener, unsaved, settling;
let summaryAddress = history.state ?? "#";

function addressOf(fields) {
  return `#${new URLSearchParams({ ...(state.key && { trace: state.key }), ...fields })}`;
}

function setAddress(address, isJump) {
  if (address === location.hash) return;
  try {
    history[isJump ? "pushState" : "replaceState"](summaryAddress, "", address);
  } catch {
    // A notebook's frame has no address of its own. The page works without one.
  }
}

function saveAddress() {
  clearTimeout(settling);
  if (unsaved) setAddress(unsaved, false);
  unsaved = null;
}

// Browsers allow only so many changes of address, so a held key or a drag is saved when it ends.
function noteAddress(address, isJump) {
  if (isJump) {
    saveAddress();
    setAddress(address, true);
  }
  clearTimeout(settling);
  [unsaved, settling] = [address, setTimeout(saveAddress, SETTLE_MILLISECONDS)];
}

function recordAddress(isJump) {
  const { rule, path } = state.node;
  noteAddress(addressOf({
    rule: [rule.name, ...path].join("."),
    step: state.t,
    ...(state.t0 > view.first && { start: state.t0 }),
    ...(state.to - state.from < view.last - view.first && { from: state.from, to: state.to }),
    ...(state.unfolded.size && { unfolded: [...state.unfolded].join("_") }),
    ...(state.showsAll && { all: 1 }),
    ...(state.showsIdle && { idle: 1 }),
  }), isJump);
}

function openTrace(key) {
  view = JSON.parse(TRACES.get(key).textContent);
  twin = TRACES.has(view.twin) ? JSON.parse(TRACES.get(view.twin).textContent) : undefined;
  state = { key, from: view.first, to: view.last, node: nodeAt(view.rules[0].number) };
  const name = view.name && view.name !== document.title ? `${view.name}: ` : "";
  $("trace-title").textContent = name + view.about + ($("summary") ? `; ${view.verdict}` : "");
  $("origin").replaceChildren(make("b", "", view.note ? `${view.note} ` : ""), view.origin && `Run with ${view.origin}.`);
  $("trace-notes").textContent = view.notes.join(" ");
  $("trace").style.setProperty("--digits", Math.max(3, `${view.last}`.length));
  $("trace").classList.toggle("replayed", Boolean(view.frames));
  $("trace").classList.toggle("paired", Boolean(view.frames && twin?.frames));
  $("play").hidden = !view.frames && !view.map;
  document.querySelector("[data-look=due]").hidden = !view.rules.some((rule) => rule.spans.some((span) => span.due !== null));
  document.querySelector("[data-look=doubt]").hidden = !view.rules.some((rule) => rule.doubt);
  drawCauses();
  drawTwinNote();
  drawMap();
}

// What an address leaves out, or gets wrong, is as when the trace first opens: on its first failure.
function goToAddress(fields) {
  const whole = (name, otherwise) => (/^-?\d+$/.test(fields.get(name)) ? Number(fields.get(name)) : otherwise);
  const id = fields.get("rule") ?? "";
  const [name, ...path] = id.split(".");
  const named = view.rules.find((rule) => rule.name === id);
  const number = named?.number ?? [view.rules.find((rule) => rule.name === name)?.number ?? name, ...path].join(".");
  const asked = nodeAt(number);
  const node = asked ?? nodeAt(view.opens?.[0] ?? view.rules[0].number);
  const usual = !asked && view.opens ? view.opens[1] : node.rule.holds ? node.rule.worst ?? view.first : node.rule.step;
  const from = whole("from", view.first);
  Object.assign(state, { unfolded: new Set(fields.get("unfolded")?.split("_")), showsAll: fields.has("all"), showsIdle: fields.has("idle") });
  setSelection(node.number, whole("start", view.first), whole("step", usual));
  setWindow(from, whole("to", view.last) - from + 1);
  draw();
  recordAddress(false);
  saveAddress();
}

function follow(address) {
  play(false);
  unsaved = null;
  const fields = new URLSearchParams(address.slice(1));
  const key = $("summary") || TRACES.has(fields.get("trace")) ? fields.get("trace") : [...TRACES.keys()][0];
  const [wasOpen, isOpen] = [!$("trace").hidden, TRACES.has(key)];
  $("trace").hidden = !isOpen;
  for (const element of document.querySelectorAll("#summary, .overall")) element.hidden = isOpen && Boolean($("summary"));
  if (isOpen) {
    if (key !== state?.key) openTrace(key);
    goToAddress(fields);
    if (!wasOpen && $("summary")) window.scrollTo(0, 0);
  } else {
    restoreTable(fields);
    if (wasOpen) opener?.focus({ preventScroll: true });
  }
}

function jumpTo(address) {
  saveAddress();
  setAddress(address, true);
  follow(address);
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  if (link.closest("#summary")) {
    [opener, summaryAddress] = [link, tableAddress()];
    noteAddress(summaryAddress, false);
  }
  jumpTo(link.getAttribute("href"));
  $("timeline").focus({ preventScroll: true });
});
$("back")?.addEventListener("click", () => jumpTo(summaryAddress));
for (const type of ["keyup", "pointerup", "click"]) window.addEventListener(type, saveAddress);
window.addEventListener("popstate", () => follow(location.hash));
drawKey();
follow(location.hash);
