// The table of members, which follows the search, the group and the colouring.
const MOST_ROWS = 200;

function memberColumns() {
  const isSplit = data.colours.length > 1, attribute = state.attribute;
  const text = (of) => (cell, node) => cell.append(of(node));
  return [
    ["Node", "", (cell, node) => { addLink(cell, node); if (node.name.length > 24) cell.className = "prose"; }],
    hasGroups && ["Group", "", text((node) => node.group.name)],
    attribute && [attribute.name, "", text((node) => valueOf(attribute, node))],
    isSplit && ["Community", "number", text((node) => (data.main[node.id] < 0 ? "none" : data.main[node.id]))],
    ["Ties", "number", text((node) => count(node.ties))],
    data.certainty && ["Certainty", "number", text((node) => `${data.certainty[node.id]}%`)],
    isSplit && ["Shares", "shares", addShares],
  ].filter(Boolean);
}

function addShares(cell, node) {
  const bar = add(cell, "div", "", "bar"), shares = data.shares[node.id];
  for (const [c, percent] of shares) Object.assign(add(bar, "span").style, { width: `${percent}%`, background: data.colours[c] });
  add(cell, "small", shares.map(([c, percent]) => `${percent}%\u00a0in\u00a0${c}`).join(", "));
}

function showMembers() {
  const rows = state.found ? [...state.found] : [...(state.group?.nodes ?? nodes)].sort(byTies);
  const columns = memberColumns(), head = document.querySelector("#members thead tr"), body = document.querySelector("#members tbody");
  head.replaceChildren();
  body.replaceChildren();
  for (const [title, className] of columns) add(head, "th", title, className);
  for (const node of rows.slice(0, MOST_ROWS)) {
    const row = Object.assign(add(body, "tr", "", node === state.picked ? "picked" : ""), { node });
    for (const [, className, fill] of columns) fill(add(row, "td", "", className), node);
  }
  byId("count").textContent = [
    `${count(rows.length)} of ${count(data.total)} nodes${rows.length > MOST_ROWS ? `; the first ${MOST_ROWS} are shown` : ""}.`,
    nodes.length < data.total && `Only ${count(nodes.length)} nodes can be searched here. All are in memberships.csv.`,
    hasGroups && data.colours.length > 1 && "Communities are numbered within each group.",
    data.certainty && "Certainty is the probability that the community shown is the node's main one.",
  ].filter(Boolean).join(" ");
}
