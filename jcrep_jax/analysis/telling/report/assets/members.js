// The table of members, which follows the search, the group, the wave and the colouring.
const ROWS_AT_ONCE = 200;
const membersTable = byId("members");
let memberOrder = null; // the column's place among all that there can be, and 1 or −1

function memberColumns() {
  const isSplit = data.colours.length > 1, attribute = state.attribute;
  const main = (node) => (data.main[node.id] < 0 ? null : data.main[node.id]);
  const ofAttribute = (node) => (attribute.levels && attribute.values[node.id] !== null ? valueOf(attribute, node) : attribute.values[node.id]);
  const addName = (cell, node) => { addLink(cell, node); if (node.name.length > 24) cell.className = "prose"; };
  return [
    { title: "Node", key: (node) => node.name, fill: addName },
    hasGroups && { title: data.groupWord.title, key: (node) => node.group.name },
    attribute && { title: attribute.name, key: ofAttribute, text: (node) => valueOf(attribute, node) },
    isSplit && { title: "Community", style: "number", key: main, text: (node) => main(node) ?? "none" },
    { title: "Ties", style: "number", key: tiesOf, text: (node) => count(tiesOf(node)) },
    data.certainty && { title: "Certainty", style: "number", key: (node) => data.certainty[node.id], text: (node) => `${data.certainty[node.id]}%` },
    isSplit && { title: "Shares", style: "shares", key: (node) => data.shares[node.id][0]?.[1] ?? null, fill: addShares },
  ];
}

function addShares(cell, node) {
  const bar = add(cell, "div", "", "bar"), shares = data.shares[node.id];
  for (const [c, percent] of shares) Object.assign(add(bar, "span").style, { width: `${percent}%`, background: data.colours[c] });
  add(cell, "small", shares.map(([c, percent]) => `${percent}%\u00a0in\u00a0${c}`).join(", "));
}

function showMembers(most = ROWS_AT_ONCE) {
  const rows = state.found ? [...state.found] : [...(state.group?.nodes ?? nodes)].sort((a, b) => tiesOf(b) - tiesOf(a) || byTies(a, b));
  const columns = memberColumns(), head = membersTable.tHead.rows[0], body = membersTable.tBodies[0];
  const sorted = columns[memberOrder?.place];
  if (sorted) rows.sort((a, b) => compare(sorted.key(a), sorted.key(b), memberOrder.sign));
  head.replaceChildren();
  body.replaceChildren();
  columns.forEach((column, place) => {
    if (!column) return;
    const heading = add(head, "th", column.title, column.style), at = heading.cellIndex;
    if (column === sorted) showOrder(heading, memberOrder.sign);
    sortsBy(heading, (sign) => {
      memberOrder = { place, sign };
      showMembers(most);
      head.cells[at].firstChild.focus();
    });
  });
  for (const node of rows.slice(0, most)) {
    const row = Object.assign(add(body, "tr", "", node === state.picked ? "picked" : ""), { node });
    for (const { style, key, text = key, fill } of columns.filter(Boolean)) {
      const cell = add(row, "td", fill ? "" : String(text(node)), style);
      fill?.(cell, node);
    }
  }
  Object.assign(byId("more"), { hidden: rows.length <= most, onclick: () => showMembers(Infinity), textContent: `Show all ${count(rows.length)}` });
  oneTabStop(membersTable);
  byId("count").textContent = [
    `${count(rows.length)} of ${count(data.total)} nodes${rows.length > most ? `; the first ${count(most)} are shown` : ""}.`,
    nodes.length < data.total && `Only ${count(nodes.length)} nodes can be searched here. All are in memberships.csv.`,
    state.wave >= 0 && `Ties are those of wave ${data.layers[state.wave]}.`,
    hasGroups && data.colours.length > 1 && `Communities are numbered within each ${data.groupWord.one}.`,
    data.certainty && "Certainty is the probability that the community shown is the node's main one.",
  ].filter(Boolean).join(" ");
}
