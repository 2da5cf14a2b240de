// What every table can do: sort, follow the search, lead to the network, be copied, and show that it scrolls.
const collator = new Intl.Collator("en", { numeric: true });

// The number that a cell starts with, as in "firm, 0.91", "< 0.01%" or "1,200 (900 to 1,500)".
function numberIn(text) {
  const found = text.replace("−", "-").match(/-?\d[\d,]*\.?\d*(e[-+]?\d+)?/);
  return found ? Number(found[0].replaceAll(",", "")) + (text.startsWith(">") - text.startsWith("<")) * 1e-9 : null;
}

// Blanks go last either way.
function compare(a, b, sign) {
  if (a === null || b === null) return (a === null) - (b === null);
  return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
}

function showOrder(heading, sign) {
  for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

function sortsBy(heading, sort) {
  const title = heading.textContent;
  heading.replaceChildren();
  add(heading, "button", title, "sort").addEventListener("click", () => sort(heading.getAttribute("aria-sort") === "ascending" ? -1 : 1));
}

// One stop for Tab, however many buttons there are. The arrows go from one to the next.
function oneTabStop(container) {
  const buttons = () => [...container.querySelectorAll("button")].filter((button) => !button.closest("[hidden]"));
  const keep = (chosen) => { for (const button of container.querySelectorAll("button")) button.tabIndex = button === chosen ? 0 : -1; };
  keep(buttons()[0]);
  container.onkeydown = (event) => {
    const all = buttons(), at = all.indexOf(event.target);
    const to = { ArrowDown: at + 1, ArrowRight: at + 1, ArrowUp: at - 1, ArrowLeft: at - 1, Home: 0, End: all.length - 1 }[event.key];
    if (at < 0 || to === undefined) return;
    event.preventDefault();
    if (all[to]) keep(all[to]), all[to].focus();
  };
}

// With its own borders, which Word keeps, and as text that no spreadsheet will run.
function copy(table) {
  const rows = [...table.rows].filter((row) => !row.hidden), twin = document.createElement("table");
  twin.style.borderCollapse = "collapse";
  for (const row of rows) {
    const line = twin.insertRow();
    for (const cell of row.cells) {
      const align = cell.classList.contains("number") ? "right" : "left";
      add(line, cell.localName, cell.textContent).setAttribute("style", `border-bottom:1px solid #999;padding:2px 6px;text-align:${align};mso-number-format:"\\@"`);
    }
  }
  const inert = (text) => text.replace(/\s/g, " ").replace(/^(?=[=+@"]|-(?![\d.]+$))/, "'");
  document.addEventListener("copy", (event) => {
    event.preventDefault();
    event.clipboardData.setData("text/html", twin.outerHTML);
    event.clipboardData.setData("text/plain", rows.map((row) => [...row.cells].map((cell) => inert(cell.textContent)).join("\t")).join("\n"));
  }, { once: true });
  return document.execCommand("copy");
}

function addTools(table) {
  const frame = table.parentElement, tools = Object.assign(document.createElement("p"), { className: "tools quiet" });
  frame.before(tools);
  const cue = add(tools, "span", "Scroll sideways for more columns →", "cue");
  table.note = add(tools, "span");
  const button = add(tools, "button", "Copy table");
  button.addEventListener("click", () => { button.textContent = copy(table) ? "Copied" : "Select the table to copy it"; });
  button.addEventListener("blur", () => { button.textContent = "Copy table"; });
  const showEdge = () => {
    cue.hidden = frame.scrollWidth <= frame.clientWidth + 1;
    frame.classList.toggle("more", frame.scrollLeft + frame.clientWidth < frame.scrollWidth - 1);
  };
  frame.addEventListener("scroll", showEdge);
  const observer = new ResizeObserver(showEdge);
  for (const each of [frame, table]) observer.observe(each);
  frame.removeAttribute("tabindex");
}

const fixedTables = [...document.querySelectorAll("table:not(#members)")];

function enliven(table) {
  for (const heading of table.tHead.rows[0].cells) {
    const valueOf = ({ cells }) => (heading.className ? numberIn : (text) => text || null)(cells[heading.cellIndex].textContent);
    sortsBy(heading, (sign) => {
      table.tBodies[0].append(...[...table.tBodies[0].rows].sort((a, b) => compare(valueOf(a), valueOf(b), sign)));
      showOrder(heading, sign);
    });
  }
  for (const name of table.querySelectorAll("[data-node]")) {
    const node = byPosition.get(Number(name.dataset.node));
    if (node) name.replaceChildren(), addLink(name, node);
  }
  for (const cell of table.querySelectorAll("[data-group]")) {
    const group = data.groups[cell.dataset.group], text = cell.textContent;
    if (!group) continue;
    cell.replaceChildren();
    add(cell, "button", text, "node").addEventListener("click", () => {
      if (hasGroups) chooseGroup(group);
      show(cell.dataset.search);
    });
  }
  addTools(table);
  oneTabStop(table);
}

// A table that names nodes keeps the rows with one that was found.
function filterTables() {
  const query = plain(byId("search").value);
  for (const table of fixedTables.filter((each) => each.querySelector("[data-node]"))) {
    const rows = [...table.tBodies[0].rows];
    const isFound = (name) => state.found.has(byPosition.get(Number(name.dataset.node))) || plain(name.textContent).includes(query);
    for (const row of rows) row.hidden = state.found !== null && ![...row.querySelectorAll("[data-node]")].some(isFound);
    const kept = rows.filter((row) => !row.hidden).length;
    table.note.replaceChildren(state.found ? `${count(kept)} of ${count(rows.length)} rows match the search. ` : "");
    if (state.found) add(table.note, "button", "Show all").addEventListener("click", () => ask(""));
    oneTabStop(table);
  }
}
