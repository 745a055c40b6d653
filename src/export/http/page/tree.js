// The tree, drawn around its coordinator, and the tables of its links.

const RADIUS = 200;
const MAX_NODE_ROWS = 300;

const load = (node) => node.bytes_up + node.bytes_down;

/** The nodes below the coordinator, each with its level and direction. Parents are listed first. */
function placed(nodes) {
  const byName = new Map(nodes.map((node) => [node.node, { ...node, angles: [] }]));
  const all = [...byName.values()];
  for (const node of all) {
    node.above = byName.get(node.parent);
    node.level = node.above ? node.above.level + 1 : 0;
  }
  const sites = all.filter((node) => node.level === all.at(-1).level);
  sites.forEach((site, index) => site.angles.push((2 * Math.PI * (index + 0.5)) / sites.length));
  for (const node of all.toReversed()) {
    node.angle = sum(node.angles) / node.angles.length;
    node.above?.angles.push(node.angle);
  }
  return all.slice(1);
}

function drawMap(nodes, levels, isFound) {
  const heaviest = largest(nodes.map(load));
  const at = (angle, level) => [Math.sin(angle), -Math.cos(angle)].map((unit) => ((unit * RADIUS * level) / levels.size).toFixed(1));
  const draw = (node) => {
    const { angle, level, above } = node;
    // From 0 and not from the lightest, so that links of nearly equal load look alike.
    const share = load(node) / (heaviest || 1);
    const room = (2 * Math.PI * RADIUS * level) / levels.size / levels.get(level).length;
    const radius = Math.max(node.missing || isFound(node) ? 3.5 : 0.6, Math.min(5.5, room / 2.8));
    const leaving = at(level === 1 ? angle : above.angle, level - 0.5);
    const [cx, cy] = at(angle, level);
    return svg("g", { class: node.missing ? "silent" : isFound(node) ? "found" : "", style: `--load:${Math.round(100 * share)}%` },
      svg("title", {}, `${node.node}: ${size(node.bytes_up)} up, ${size(node.bytes_down)} down`),
      svg("path", { d: `M${at(above.angle, level - 1)}C${leaving} ${at(angle, level - 0.5)} ${cx},${cy}`, "stroke-width": (radius * (0.25 + 0.55 * share)).toFixed(2) }),
      svg("circle", { cx, cy, r: radius.toFixed(1) }));
  };
  show(byId("map"), [...nodes.toReversed().map(draw), svg("circle", { r: 8 }, svg("title", {}, "coordinator"))]);
  show(byId("heaviest"), [size(heaviest)]);
}

const tableRow = (tag, cells, attributes = {}) => html("tr", attributes, cells.map((cell) => html(tag, {}, cell)));

function levelRows(levels) {
  const row = ([level, nodes]) =>
    tableRow("td", [
      level === levels.size ? "sites" : `aggregators, level ${level}`,
      WHOLE.format(nodes.length),
      size(sum(nodes.map(load))),
      size(largest(nodes.map(load))),
    ]);
  return [tableRow("th", ["Level", "Links", "In all", "Busiest"]), ...[...levels].map(row)];
}

function lastHeard({ last_heard, missing }, now) {
  if (last_heard === undefined) return "local";
  const when = last_heard === null ? "never" : `${duration(now - last_heard)} ago`;
  return missing ? `silent, ${when}` : when;
}

/** Silent nodes first, then the busiest. */
function nodeRows(nodes, now) {
  const hasRemote = nodes.some((node) => node.last_heard !== undefined);
  const cells = (all) => (hasRemote ? all : all.slice(0, -1));
  const row = (node) =>
    tableRow("td", cells([node.node, size(node.bytes_up), size(node.bytes_down), lastHeard(node, now)]), { class: node.missing ? "silent" : "" });
  const sorted = nodes.toSorted((a, b) => Boolean(b.missing) - Boolean(a.missing) || load(b) - load(a));
  const unshown = nodes.length - MAX_NODE_ROWS;
  return [
    tableRow("th", cells(["Node", "Up", "Down", "Last heard"])),
    ...sorted.slice(0, MAX_NODE_ROWS).map(row),
    unshown > 0 && html("tr", {}, html("td", { class: "quiet", colspan: 4 }, `and ${WHOLE.format(unshown)} more`)),
  ];
}

function showTree(snapshot) {
  const nodes = placed(snapshot.nodes);
  const levels = groupedBy(nodes, (node) => node.level);
  const sought = byId("filter").value.trim();
  const matches = (node) => node.node.includes(sought);
  drawMap(nodes, levels, (node) => sought !== "" && matches(node));
  show(byId("levels"), levelRows(levels));
  // The coordinator has no link of its own, and is listed only where it is remote.
  const listed = snapshot.nodes.filter((node) => node.parent !== null || node.last_heard !== undefined);
  show(byId("nodes"), nodeRows(listed.filter(matches), snapshot.time + snapshot.tick_lag));
}

