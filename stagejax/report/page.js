"use strict";
// The night viewer: choose, sort and filter the rows of the table, and unpack the chosen picture.
const box = document.getElementById("nights");
if (box) {
  const body = box.querySelector("tbody");
  const pictures = [...document.getElementById("pictures").children];
  const pictureOf = new Map([...body.rows].map((row, i) => [row, pictures[i]]));
  let chosen;

  const choose = async (row) => {
    if (!row) return;
    chosen?.classList.remove("chosen");
    chosen = row;
    row.classList.add("chosen");
    const bytes = Uint8Array.from(atob(pictureOf.get(row).textContent), (c) => c.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    const svg = await new Response(stream).text();
    if (row === chosen) {
      document.getElementById("night").src = "data:image/svg+xml," + encodeURIComponent(svg);
    }
  };

  const move = (by) => {
    const shown = [...body.rows].filter((row) => !row.hidden);
    choose(shown[shown.indexOf(chosen) + by]);
    box.scrollTop = chosen.offsetTop - box.clientHeight / 2;
  };

  const sortBy = (header) => {
    const sign = header.ariaSort === "ascending" ? -1 : 1;
    for (const other of header.parentNode.cells) other.ariaSort = null;
    header.ariaSort = sign > 0 ? "ascending" : "descending";
    const text = (row) => row.cells[header.cellIndex].textContent;
    const value = (row) => parseFloat(text(row).replaceAll(",", ""));
    const names = new Intl.Collator("en", { numeric: true });
    const order = header.classList.contains("name")
      ? (a, b) => sign * names.compare(text(a), text(b))
      : (a, b) => isNaN(value(a)) - isNaN(value(b)) || sign * (value(a) - value(b)) || 0;
    const rows = [...body.rows].sort(order);
    body.replaceChildren();
    for (const row of rows) body.append(row);
  };

  body.addEventListener("click", (event) => choose(event.target.closest("tr")));
  box.querySelector("thead").addEventListener("click", (event) => sortBy(event.target));
  document.getElementById("previous").addEventListener("click", () => move(-1));
  document.getElementById("next").addEventListener("click", () => move(1));
  document.getElementById("filter").addEventListener("input", (event) => {
    const wanted = event.target.value.toLowerCase();
    for (const row of body.rows) {
      const names = [...row.querySelectorAll(".name")].map((cell) => cell.textContent);
      row.hidden = !names.join(" ").toLowerCase().includes(wanted);
    }
  });
  choose(body.rows[0]);
}
