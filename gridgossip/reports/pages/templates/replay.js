"use strict";
// Replays the communication graph. Names are only ever set as text, never as markup.
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("replay-data").textContent);
  const [graph, slider, play] = ["graph", "slider", "play"].map(byId);
  const count = data.names.length, end = data.times.at(-1), [lowest, highest] = data.decades;
  const PLAY_MS = 12000, MARGIN = 50, MOST_LISTED = 8;
  // On a phone, names keep their size unless they are too many to stay apart.
  const WIDTH = Math.max(count > 20 ? 700 : 320, graph.clientWidth);

  const add = (parent, tag, attributes, text = "") => {
    const node = parent.appendChild(document.createElementNS(graph.namespaceURI, tag));
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
    return node;
  };

  // Sizes the picture for points from -1 to 1, and returns their places in it.
  function fit(picture, given) {
    const tall = Math.max(...given.map(([, y]) => Math.abs(y)));
    const scale = Math.min(WIDTH / 2 - MARGIN, (given.length <= 6 ? 150 : given.length <= 12 ? 210 : 280) / (tall || 1e-9));
    const height = 2 * (tall * scale + MARGIN);
    picture.setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
    return given.map(([x, y]) => [WIDTH / 2 + x * scale, height / 2 - y * scale]);
  }
  // Centres a name on x, as far as the picture's edges allow.
  function addName(picture, x, y, name) {
    const text = add(picture, "text", { y }, name), half = text.getComputedTextLength() / 2;
    text.setAttribute("x", Math.max(half, Math.min(WIDTH - half, x)));
  }
  const points = fit(graph, data.points), radius = Math.max(5, Math.min(16, 80 / Math.sqrt(count)));

  // Both ways of a link share a line, and a link that runs one way gets an arrow at its middle, clear of the names.
  const arrow = add(graph, "marker", { id: "arrow", markerUnits: "userSpaceOnUse", orient: "auto",
    markerWidth: 10, markerHeight: 8, refX: 5, refY: 4 });
  add(arrow, "path", { d: "M0 0 10 4 0 8z", fill: "#7d8590" });
  const pairs = new Map();
  const pairOf = data.links.map(([from, to]) => {
    const key = Math.min(from, to) * count + Math.max(from, to);
    if (!pairs.has(key)) {
      const [[x1, y1], [x2, y2]] = [points[from], points[to]];
      pairs.set(key, { from, to, ways: 0, line: add(graph, "line", { class: "link", x1, y1, x2, y2 }) });
    }
    pairs.get(key).ways += 1;
    return pairs.get(key);
  });
  for (const { from, to, ways } of pairs.values()) {
    const [[x1, y1], [x, y]] = [points[from], points[to]];
    if (ways === 1) add(graph, "line", { x1, y1, x2: (x1 + x) / 2, y2: (y1 + y) / 2, "marker-end": "url(#arrow)" });
  }

  const dots = points.map(([cx, cy]) => add(graph, "circle", { class: "agent", cx, cy, r: radius }));
  const agents = points.map(([x, y], k) => {
    const r = radius * 1.1, letters = [...data.names[k]];
    const label = letters.length > 32 ? `${letters.slice(0, 31).join("")}…` : data.names[k];
    if (count <= 70) addName(graph, x, y - radius - 4, label);
    return {
      dot: dots[k],
      tip: add(dots[k], "title", {}),
      value: count <= 20 && add(graph, "text", { class: "value", x, y: y + radius + 14 }),
      cross: add(graph, "path", { class: "cross", d: `M${x - r} ${y - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}` }),
    };
  });

  byId("scale").style.background = `linear-gradient(to right, ${data.colours})`;
  const span = highest - lowest, stride = span > 5 && span % 2 === 0 ? 2 : 1;
  for (let decade = lowest; decade <= highest; decade += stride) {
    const tick = byId("decades").appendChild(document.createElement("span"));
    tick.textContent = decade === lowest ? "≤10" : "10";
    tick.appendChild(document.createElement("sup")).textContent = String(decade).replace("-", "−");
  }

  const colourOf = (text) => {
    if (!text) return "#fff";
    const share = text === "inf" ? 1 : (Math.log10(Number(text)) - lowest) / span;
    return data.colours[Math.round(Math.max(0, Math.min(1, share)) * (data.colours.length - 1))];
  };
  const downAt = (spells, time) =>
    new Set(spells.filter(([, from, to]) => from <= time && (to === null || time < to)).map(([k]) => k));
  const listed = (heading, names) => {
    const more = names.length > MOST_LISTED ? ` and ${names.length - MOST_LISTED} more` : "";
    return names.length ? `${heading}: ${names.slice(0, MOST_LISTED).join(", ")}${more}. ` : "";
  };

  // Gives the class to the links that are in one of these spells, and returns their names.
  function markLinks(kind, spells, time) {
    const marked = new Map();
    for (const link of downAt(spells, time)) {
      const pair = pairOf[link], both = marked.has(pair);
      const ends = both ? [pair.from, pair.to] : data.links[link];
      marked.set(pair, ends.map((k) => data.names[k]).join(both ? "-" : ">"));
    }
    for (const pair of pairs.values()) pair.line.classList.toggle(kind, marked.has(pair));
    return [...marked.values()];
  }

  // Returns a function that marks what is down at a time, and words it.
  function drawBackbone({ names, points, cables, sites, cablesDown, routersDown }) {
    const map = byId("backbone"), places = fit(map, points);
    const lines = cables.map(([from, to]) => {
      const [[x1, y1], [x2, y2]] = [places[from], places[to]];
      return add(map, "line", { class: "link", x1, y1, x2, y2 });
    });
    const boxes = places.map(([x, y], k) => {
      const box = add(map, "rect", { class: "router", x: x - 5, y: y - 5, width: 10, height: 10 });
      const here = data.names.filter((_, agent) => sites[agent] === k);
      add(box, "title", {}, listed(names[k], here) || names[k]);
      if (names.length <= 70) {
        addName(map, x, y - 10, names[k]);
        add(map, "text", { class: "value", x, y: y + 20 }, here.length > 3 ? `${here.length} agents` : here.join(", "));
      }
      return box;
    });
    return (time) => {
      const [cut, crashed] = [downAt(cablesDown, time), downAt(routersDown, time)];
      lines.forEach((line, k) => line.classList.toggle("down", cut.has(k)));
      boxes.forEach((box, k) => box.classList.toggle("down", crashed.has(k)));
      return listed("Cables down", [...cut].map((k) => cables[k].map((end) => names[end]).join("-"))) +
        listed("Routers down", [...crashed].map((k) => names[k]));
    };
  }
  const showBackbone = data.backbone ? drawBackbone(data.backbone) : () => "";

  function showTurn(time) {
    const links = data.turns.graphs[data.turns.order[Math.floor(time / data.turns.every_s + 1e-9)]];
    const present = new Set(links ? links.map((link) => pairOf[link]) : pairOf);
    for (const pair of pairs.values()) pair.line.classList.toggle("absent", !present.has(pair));
  }

  function show() {
    const time = untouched ? opening : slider.value === slider.max ? end : (end * slider.value) / slider.max;
    const frame = Math.max(0, data.times.findLastIndex((sampled) => sampled <= time));
    const errors = data.errors[frame].split(" "), crashed = downAt(data.agentsDown, time);
    const lying = downAt(data.agentsLying, time);
    agents.forEach((agent, k) => {
      agent.dot.setAttribute("fill", colourOf(errors[k]));
      agent.dot.classList.toggle("lying", lying.has(k));
      agent.tip.textContent = errors[k] ? `${data.names[k]}: ${errors[k]}` : data.names[k];
      agent.cross.style.display = crashed.has(k) ? "" : "none";
      if (agent.value) agent.value.textContent = errors[k];
    });
    if (data.turns) showTurn(time);
    byId("down").textContent =
      showBackbone(time) +
      listed("Links down", markLinks("down", data.linksDown, time)) +
        listed("Crashed", [...crashed].map((k) => data.names[k])) +
        listed("Lying", [...lying].map((k) => data.names[k])) +
        listed("Corrupt", markLinks("lying", data.linksLying, time)) || "Every link and agent is up.";
    const clock = `${Number(time.toPrecision(4))} s`;
    byId("clock").textContent = `${clock}, errors of round ${data.rounds[frame].toLocaleString("en")}`;
    slider.setAttribute("aria-valuetext", clock);
  }

  // The sample whose worst error is nearest the middle of the scale. If there is a fault, one during the first.
  function openingTime() {
    const spells = [data.linksDown, data.agentsDown, data.agentsLying, data.linksLying,
      data.backbone?.cablesDown ?? [], data.backbone?.routersDown ?? []].flat().filter(([, from]) => from < end);
    const [, from, until] = spells.sort((one, other) => one[1] - other[1])[0] ?? [0, 0, null];
    const to = Math.min(until ?? end, end);
    let [best, least] = [(from + to) / 2, Infinity];
    data.times.forEach((time, k) => {
      const worst = Math.max(...data.errors[k].split(" ").map(Number).filter(Number.isFinite));
      const off = Math.abs(Math.log10(worst) - (lowest + highest) / 2);
      if (from <= time && time < to && off < least) [best, least] = [time, off];
    });
    return best;
  }
  const opening = openingTime();
  slider.value = end ? (slider.max * opening) / end : 0;

  let timer = null, untouched = true;
  function pause() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }
  play.addEventListener("click", () => {
    if (timer) return pause();
    const from = untouched || slider.value === slider.max ? 0 : Number(slider.value), began = performance.now();
    untouched = false;
    play.textContent = "Pause";
    timer = setInterval(() => {
      slider.value = from + ((performance.now() - began) / PLAY_MS) * slider.max;
      show();
      if (slider.value === slider.max) pause();
    }, 40);
  });
  slider.addEventListener("input", () => {
    untouched = false;
    pause();
    show();
  });
  show();
})();
