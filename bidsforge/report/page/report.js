const search = document.getElementById("search");
const switches = [...document.querySelectorAll(".switches input")];

function applyFilters() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const fits = (text) => words.every((word) => text.toLowerCase().includes(word));
  const severities = switches.filter((box) => box.checked).map((box) => box.value);
  let groupsShown = 0;
  for (const group of document.querySelectorAll(".rule")) {
    const rows = [...group.querySelectorAll(".finding")];
    for (const row of rows) row.hidden = !fits(`${group.dataset.rule} ${row.textContent}`);
    group.hidden = !severities.includes(group.dataset.severity) || rows.every((row) => row.hidden);
    if (words.length) group.open = true;
    if (!group.hidden) groupsShown += 1;
  }
  document.getElementById("nothing").hidden = groupsShown > 0;
  for (const item of document.querySelectorAll(".item")) {
    item.hidden = !fits((item.querySelector("summary") ?? item).textContent);
  }
}

for (const control of [search, ...switches]) control.addEventListener("input", applyFilters);
// A link can carry a filter: report.html?q=sub-07
search.value = new URLSearchParams(location.search).get("q") ?? search.value;
applyFilters();
