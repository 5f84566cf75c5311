// The table of failing episodes: sorting it, narrowing it to one rule, and opening a row.

function sortFailures(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const keyOf = (line) => {
    const cell = line.cells[heading.cellIndex];
    return "value" in cell.dataset ? Number(cell.dataset.value.replace("inf", "Infinity")) : cell.textContent;
  };
  const isBlank = (key) => key === "" || Number.isNaN(key);
  const body = $("failures").tBodies[0];
  body.append(...[...body.rows].sort((one, other) => {
    const [a, b] = [keyOf(one), keyOf(other)];
    if (isBlank(a) || isBlank(b)) return isBlank(a) - isBlank(b);
    return sign * (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : (a > b) - (a < b));
  }));
}

for (const element of document.querySelectorAll(".prose")) element.replaceChildren(...prose(element.textContent));

$("failures")?.addEventListener("click", ({ target }) => {
  if (target.closest("th")) sortFailures(target.closest("th"));
  else if (!target.closest("a") && getSelection().isCollapsed) target.closest("tr")?.querySelector("a")?.click();
});

$("only-rule")?.addEventListener("change", ({ target: { value } }) => {
  for (const line of $("failures").tBodies[0].rows) line.hidden = value !== "" && line.dataset.rule !== value;
});
