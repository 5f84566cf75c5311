// The tables: sorting the episodes, narrowing to some rules, opening a row, and fitting the width.
const sortedBy = () => document.querySelector("#failures [aria-sort]");
const episodeRows = [...($("failures")?.tBodies[0].rows ?? [])];

// With no heading, the rows go back to their first order.
function sortFailures(heading, order) {
  sortedBy()?.removeAttribute("aria-sort");
  heading?.setAttribute("aria-sort", order);
  const keyOf = (line) => {
    const cell = line.cells[heading.cellIndex];
    return "value" in cell.dataset ? Number(cell.dataset.value.replace("inf", "Infinity")) : cell.textContent;
  };
  const isBlank = (key) => key === "" || Number.isNaN(key);
  $("failures").tBodies[0].append(...(!heading ? episodeRows : episodeRows.toSorted((one, other) => {
    const [a, b] = [keyOf(one), keyOf(other)];
    if (isBlank(a) || isBlank(b)) return isBlank(a) - isBlank(b);
    return (order === "descending" ? -1 : 1) * (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : (a > b) - (a < b));
  })));
}

function narrowRules() {
  const only = $("only-rule")?.value;
  for (const element of document.querySelectorAll("[data-rule]")) {
    const { rule } = element.dataset;
    element.hidden = !isSought(rule) || Boolean(only && only !== rule && element.closest("#failures"));
  }
}

// The reader's place among the tables, as an address.
function tableAddress() {
  const fields = {
    sort: sortedBy()?.dataset.column, order: sortedBy()?.getAttribute("aria-sort"), only: $("only-rule")?.value, find: $("find")?.value,
    rows: Math.round($("failures")?.parentNode.scrollTop), top: Math.round(window.scrollY),
  };
  return `#${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`;
}

function restoreTable(fields) {
  if ($("find")) $("find").value = fields.get("find") ?? "";
  if ($("failures")) {
    $("only-rule").value = fields.get("only") ?? "";
    sortFailures([...$("failures").rows[0].cells].find((cell) => cell.dataset.column === fields.get("sort")), fields.get("order"));
  }
  narrowRules();
  fitTables();
  $("failures")?.parentNode.scrollTo(0, Number(fields.get("rows")));
  if (fields.has("top")) window.scrollTo(0, Number(fields.get("top")));
}

// A table that is too wide has each row's cells flow over several lines.
function fitTables() {
  for (const table of document.querySelectorAll(".scroll > table")) {
    table.classList.remove("stacked");
    table.classList.toggle("stacked", table.offsetWidth > table.parentNode.clientWidth);
  }
}

// For an episode with no timeline. Its button then shows this box.
function writeCommand({ of = "", ending }) {
  for (const line of $("no-room").querySelectorAll("[data-of]")) {
    line.hidden = line.dataset.of !== of;
    line.querySelector(".command")?.replaceChildren(`${line.dataset.start} ${ending}`);
  }
}

function changeTable() {
  narrowRules();
  if ($("trace").hidden) noteAddress(tableAddress(), false);
  else draw();
}

for (const element of document.querySelectorAll(".prose")) element.replaceChildren(...prose(element.textContent));

$("summary")?.addEventListener("click", ({ target }) => {
  const heading = target.closest("#failures th");
  if (heading) {
    sortFailures(heading, heading.getAttribute("aria-sort") === "ascending" ? "descending" : "ascending");
    changeTable();
  } else if (target.closest("button.no-room")) writeCommand(target.closest("button").dataset);
  else if (!target.closest("a") && getSelection().isCollapsed) target.closest("#failures tr, .rates tr, .heat td")?.querySelector("a, button")?.click();
});
$("only-rule")?.addEventListener("change", changeTable);
$("find")?.addEventListener("input", changeTable);
window.addEventListener("resize", fitTables);
