// The reader's choices, and what each one brings up to date.
function showExtent() {
  const groups = state.group ? [state.group] : data.groups, total = groups.reduce((sum, group) => sum + group.total, 0);
  const whose = state.group && hasGroups ? ` of this ${data.groupWord.one}` : "";
  byId("shown").textContent = [
    scene.nodes.length < total ? `The ${count(scene.nodes.length)} best-connected of the ${count(total)} nodes${whose} are drawn${data.colours.length > 1 ? ", the same share of each community" : ""}.`
      : `All ${count(total)} nodes${data.groups.length < data.totalGroups && !whose ? ` of these ${data.groupWord.many}` : whose} are drawn.`,
    data.groups.length < data.totalGroups && `This page has room for ${count(data.groups.length)} of the ${count(data.totalGroups)} ${data.groupWord.many}.`,
    scene.ties.length > MOST_TIES && `Of their ${count(scene.ties.length)} tied pairs, at most ${count(MOST_TIES)} are drawn at once. A picked node shows all of its own.`,
    data.attributes.length < data.totalAttributes && `Of ${count(data.totalAttributes)} attributes, the ${data.attributes.length} that the communities follow most can give the colours.`,
    data.layers.length && state.wave < 0 && `A tie in any ${data.waves.length ? "wave" : "layer"} is drawn.`,
    state.wave >= 0 && `The ties are those of wave ${data.layers[state.wave]}. Nodes keep their sizes and places from all waves.`,
    scene.dropped.length > TIES_A_FRAME && `Only ${count(TIES_A_FRAME)} of the dropped ties are drawn.`,
  ].filter(Boolean).join(" ");
}

function showScene() {
  arrange();
  showExtent();
  setView(1, 0, 0);
}

function ask(text) {
  byId("search").value = text;
  state.found = search(text);
  state.picked = null;
  byId("nothing").textContent = state.found?.size === 0 ? whyNothingWasFound(text) : "";
  showMembers();
  filterTables();
  showDetails();
  redraw();
}

// As `ask`, and brings what it finds into view.
function show(text) {
  ask(text);
  if (state.found) frameAll(state.found);
  else setView(1, 0, 0);
  map.scrollIntoView({ block: "nearest" });
}

function chooseGroup(group) {
  state.group = group;
  byId("group").value = data.groups.indexOf(group);
  showScene();
  ask(byId("search").value);
}

function chooseColours(attribute) {
  state.attribute = attribute;
  tipped = undefined;
  legend = paint();
  showLegend();
  showMembers();
  showDetails();
  redraw();
}

function pick(node) {
  if (node && state.group && node.group !== state.group) chooseGroup(node.group);
  state.picked = node;
  if (scene.has.has(node)) bringIntoView(node);
  for (const row of document.querySelectorAll("#members tbody tr")) row.classList.toggle("picked", row.node === node);
  showDetails();
  redraw();
}

// A choice of one is not offered.
function offer(id, options, choose, initial) {
  const select = byId(id);
  for (const [value, text] of options) add(select, "option", text).value = value;
  select.parentElement.hidden = options.length < 2;
  select.addEventListener("change", () => choose(select.value));
  // On Back, a browser puts the reader's choice into the menu again, and tells nobody.
  const usual = (select.value = initial ?? select.value);
  window.addEventListener("pageshow", (event) => setTimeout(() => event.persisted || select.value === usual || choose(select.value)));
}

const allGroups = canShowAll && data.groups.length > 1 ? [[-1, "All"]] : [];
offer("group", [...allGroups, ...data.groups.map((group, number) => [number, group.name])], (number) => chooseGroup(data.groups[number] ?? null));
offer("colour", [[-1, data.colours.length > 1 ? "Community" : "Nothing"], ...data.attributes.map(({ name }, number) => [number, name])], (number) => chooseColours(data.attributes[number] ?? null));
offer("layout", Object.keys(data.layouts).map((name) => [name, name === "closeness" ? "Closeness" : "Ties"]), (name) => {
  state.layout = name;
  showScene();
}, state.layout);
offer("wave", [...data.waves.map((_, number) => [number, data.layers[number]]), [-1, "Any"]], (number) => {
  link((state.wave = Number(number)));
  arrange();
  showExtent();
  showMembers();
  showDetails();
  setView(view.zoom, view.x, view.y);
}, state.wave);
byId("search").addEventListener("input", (event) => ask(event.target.value));
byId("search").addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  const first = state.found?.values().next().value;
  if (!first || first.key.includes(plain(event.target.value))) return pick(first ?? null);
  if (state.group && first.group !== state.group) chooseGroup(first.group);
  show(event.target.value);
});

byId("explorer").hidden = false;
document.body.classList.add("explorable");
byId("group-title").textContent = data.groupWord.title;
fixedTables.forEach(enliven);
addTools(membersTable);
showScene();
chooseColours(null);
resize();
new ResizeObserver(resize).observe(map);
