"use strict";
// A scroll box would cut 9.66e-13 to 9.66e-1. So a table that is too wide is set tighter, or else row by row.
(() => {
  function fitTables() {
    for (const box of document.querySelectorAll(".scroll")) {
      box.classList.remove("tight", "stacked");
      for (const layout of ["tight", "stacked"]) if (box.scrollWidth > box.clientWidth) box.classList.add(layout);
    }
  }
  for (const table of document.querySelectorAll(".scroll table")) {
    const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
    for (const cell of table.querySelectorAll("td:not([colspan])")) cell.dataset.heading = headings[cell.cellIndex];
  }
  addEventListener("resize", fitTables);
  addEventListener("toggle", fitTables, true);
  fitTables();
})();
