// Elements, the scale from steps to pixels, and the marks that rows are made of.
const FINEST = 2; // Pixels. Nothing is drawn narrower, so a single step never vanishes.

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// Sentences put formulas between backticks. One that was shortened may end inside a formula.
function prose(text) {
  const parts = text.split("`");
  if (parts.length % 2 === 0 && !text.endsWith("...")) return [text];
  return parts.map((part, number) => (number % 2 ? make("code", "", part) : part));
}

const commandOr = (command, advice) => (command ? [make("code", "command", command)] : prose(advice));

class Scale {
  constructor(from, to, width) {
    Object.assign(this, { from, to, width, perStep: width / (to - from + 1) });
  }

  left(step) { return (step - this.from) * this.perStep; }
  middle(step) { return this.left(step + 0.5); }
  stepAt(x) { return clamp(this.from + Math.floor(x / this.perStep), this.from, this.to); }
  shows(first, last = first) { return last >= this.from && first <= this.to; }

  // The visible columns, in bundles that are wide enough to see. A wide column stands alone.
  get bundles() {
    if (this.found) return this.found;
    this.found = [];
    if (this.from > view.last || this.to < view.first) return this.found; // A twin may be shorter.
    for (let start = columnOf(Math.max(this.from, view.first)), end = columnOf(Math.min(this.to, view.last)) + 1, stop = start + 1; start < end; stop++) {
      const [first, last] = [firstStepOf(start), firstStepOf(stop) - 1];
      const isNarrow = (steps) => steps * this.perStep < FINEST;
      if (stop < end && isNarrow(last - first + 1) && isNarrow(firstStepOf(stop + 1) - last - 1)) continue;
      this.found.push({ start, stop, first, last });
      start = stop;
    }
    return this.found;
  }

  // The visible stretches in which a track's digit is one of `digits`, taking a bundle as a column.
  stretches(track, digits) {
    return joined(this.bundles.filter(({ start, stop }) => {
      const part = track.slice(start, stop);
      return digits.includes(/^0+$/.test(part) ? "0" : /^1+$/.test(part) ? "1" : "2");
    }).map(({ first, last }) => [first, last]));
  }

  bar(look, [first, last], middle, height, narrowest = FINEST) {
    if (first > last || !this.shows(first, last)) return "";
    const [left, right] = [this.left(Math.max(first, this.from)), this.left(Math.min(last, this.to) + 1)];
    const width = Math.max(right - left, narrowest);
    return shape("rect", {
      class: look, x: (left + right - width) / 2, y: middle - height / 2, width, height, "data-steps": `${first} ${last}`,
    });
  }

  bars(look, track, digits, middle, height) {
    return this.stretches(track, digits).map((steps) => this.bar(look, steps, middle, height));
  }

  // The steps at fault, from their true ends. Lapses less than a pixel apart are one bar.
  lapses({ faults }, middle, height) {
    const [first, last] = [Math.max(this.from, view.first), Math.min(this.to, view.last)];
    const bars = (look, digit) => joined(stretchesOf(faults, digit, first, last), 1 / this.perStep)
      .map((steps) => this.bar(look, steps, middle, height));
    return first > last ? [] : [...bars("fault some", "2"), ...bars("fault", "1")];
  }

  // A line that shows the parts of a stretch in which nothing happens.
  dots(look, [first, last], y) {
    if (first > last || !this.shows(first, last)) return "";
    const [x1, x2] = [this.left(Math.max(first, this.from)), this.left(Math.min(last, this.to) + 1)];
    return shape("line", { class: look, x1, x2, y1: y, y2: y, "data-steps": `${first} ${last}` });
  }

  mark(look, step, y) {
    if (!this.shows(step)) return "";
    const group = shape("g", { class: look, transform: `translate(${this.middle(step)} ${y})`, "data-step": step });
    group.append(...MARKS[look].map((d) => shape("path", { d })));
    return group;
  }

  // Round steps, far enough apart for their digits.
  get ticks() {
    const room = 7 * Math.max(`${this.from}`.length, `${this.to}`.length) + 14;
    const rough = Math.max(1, (this.perStep >= room ? room : room + 16) / this.perStep);
    const power = 10 ** Math.floor(Math.log10(rough));
    const gap = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
    const first = Math.ceil(this.from / gap);
    return Array.from({ length: Math.floor(this.to / gap) - first + 1 }, (_, n) => (first + n) * gap);
  }
}

const DISC = "M-8,0a8,8 0 1 0 16,0a8,8 0 1 0 -16,0";
const FAILURE_MARKS = { broken: "broke", unfinished: "ended", unsure: "doubt" };
const MARKS = {
  satisfied: ["M0,-7 7,0 0,7 -7,0z"],
  broke: [DISC, "M-3,-3 3,3M3,-3 -3,3"],
  ended: [DISC, "M-4,0h.1M0,0h.1M4,0h.1"],
  doubt: [DISC, "M-2.4,-2a2.4,2.4 0 1 1 3.4,2.1q-1,.5 -1,1.2M0,4.2h.1"],
  due: ["M0,6V-5l7,3 -7,3"],
};

let scale;

// A name beside a drawing, on which the step that is asked about is marked.
function row(className, name, height, ...marks) {
  const cursor = scale.bar("cursor", [state.t, state.t], height / 2, height);
  const grid = scale.ticks.map((step) => `M${scale.middle(step)},0v${height}`).join("");
  const track = shape("svg", { class: "track", height }, shape("path", { class: "grid", d: grid }), cursor, ...marks);
  return make("div", `row ${className}`, name, track);
}

// Hatching tells a fault without colour. The key's samples use the same marks as the rows.
function drawKey() {
  document.body.append(shape("svg", { class: "patterns", "aria-hidden": true }, shape("pattern", {
    id: "hatch", width: 5, height: 5, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)",
  }, shape("rect", { width: 5, height: 5, opacity: 0.25 }), shape("rect", { width: 2, height: 5 }))));
  const sample = new Scale(0, 0, 20);
  for (const item of document.querySelectorAll("[data-look]")) {
    const { look } = item.dataset;
    item.firstChild.append(look in MARKS ? sample.mark(look, 0, 9)
      : look === "bracket" ? shape("path", { class: "bracket kept", d: "M1,5v6h18v-6" })
        : ["idle", "after"].includes(look) ? sample.dots(look, [0, 0], 9)
          : sample.bar(look, [0, 0], 9, { active: 8, pending: 6, false: 2 }[look] ?? 12));
  }
}
