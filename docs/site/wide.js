// A table or formula that is wider than the page scrolls, and says so. A table's row labels stay in view.

const SCROLLING = ".bd-article :is(.math, .pst-scrollable-table-container, .output.text_html:has(table))";
const MOST_FOR_LABELS = 0.62;  // of the width in view

// Keep a label such as "S = 10, N = 48" on one line.
function joinLabels(article) {
  const texts = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
  const label = /\b[A-Z] = [\d,]*\d(, [A-Z] = [\d,]*\d)*/g;
  while (texts.nextNode()) {
    const text = texts.currentNode;
    if (text.data.includes(" = ") && !text.parentElement.closest("pre, code, .math")) {
      text.data = text.data.replace(label, found => found.replaceAll(" ", "\u00a0"));
    }
  }
}

// The cells of the first row that name it: pandas' index, or else two if the first column repeats itself.
function firstLabels(table) {
  const rows = [...table.tBodies[0].rows], cells = [...rows[0].cells];
  const index = cells.filter(cell => cell.matches("th"));
  const names = new Set(rows.map(row => row.cells[0].textContent));
  return index.length ? index : cells.slice(0, names.size < rows.length ? 2 : 1);
}

// Pin the columns of labels. If they would leave too little room, the leftmost of them scroll away.
function pinLabels(table, box) {
  const cells = [...table.querySelectorAll("th, td")];
  cells.forEach(cell => cell.classList.remove("pinned", "last"));
  if (box.scrollWidth <= box.clientWidth + 2 || !table.tBodies[0]?.rows.length) return;
  const labels = firstLabels(table).map(cell => cell.getBoundingClientRect()), end = labels.at(-1).right;
  const start = labels.find(label => end - label.left <= MOST_FOR_LABELS * box.clientWidth)?.left;
  for (const [cell, { left, right }] of cells.map(cell => [cell, cell.getBoundingClientRect()])) {
    if (left > start - 1 && right < end + 1) {
      cell.classList.add("pinned");
      cell.classList.toggle("last", right > end - 1);
      cell.style.left = `${left - start}px`;
    }
  }
}

function watchWidth(box) {
  const table = box.querySelector("table"), content = table ?? box.querySelector("mjx-math");
  if (!content) return;
  const hint = Object.assign(document.createElement("span"), {
    className: "scroll-hint",
    textContent: `Scroll sideways for the rest of this ${table ? "table" : "formula"} →`,
  });
  const fade = () => box.classList.toggle("more", box.scrollLeft + box.clientWidth < box.scrollWidth - 2);
  const observer = new ResizeObserver(() => requestAnimationFrame(() => {
    const wide = box.matches("span")
      ? content.getBoundingClientRect().width > box.clientWidth + 2
      : box.scrollWidth > box.clientWidth + 2;
    box.classList.toggle("wide", wide);
    if (table) pinLabels(table, box);
    if (!wide) return hint.remove();
    box.before(hint);
    box.tabIndex = 0;  // so that the arrow keys scroll it
    fade();
  }));
  box.addEventListener("scroll", fade);
  observer.observe(box);
  observer.observe(content);
}

document.addEventListener("DOMContentLoaded", () => document.querySelectorAll(".bd-article").forEach(joinLabels));

window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  document.querySelectorAll(SCROLLING).forEach(watchWidth);
});
