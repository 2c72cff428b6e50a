// Text reaches the page only as text nodes, so that no name is ever taken for markup.
"use strict";

const token = new URLSearchParams(location.search).get("token");
const byId = (id) => document.getElementById(id);
const fixed = (value, digits = 2) => (typeof value === "number" ? value.toFixed(digits) : "–");
let stopNews = "";

function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function html(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

const marked = (text, isBad) => Object.assign(html("span", text), { className: isBad ? "bad" : "" });

function fillTable(id, headers, rows) {
  const row = (tag, cells) => html("tr", ...cells.map((cell) => html(tag, cell)));
  byId(id).replaceChildren(...(rows.length ? [row("th", headers), ...rows.map((cells) => row("td", cells))] : ["None"]));
}

function curve(values, low, high, style) {
  const stride = 240 / Math.max(values.length - 1, 1);
  const moves = values.map((value, at) =>
    value === null ? "" : `${(values[at - 1] ?? null) === null ? "M" : "L"}${at * stride} ${38 - (36 * (value - low)) / (high - low || 1)}`);
  return svg("path", { d: moves.join(""), class: style });
}

function drawGrid(about) {
  const extent = (column) => about.buses.reduce(([low, high], bus) => [Math.min(low, bus[column]), Math.max(high, bus[column])], [Infinity, -Infinity]);
  const [[left, right], [bottom, top]] = [extent(1), extent(2)];
  const small = about.buses.length <= 40;
  const scales = [440 / (right - left || 1), 380 / (top - bottom || 1)];
  const [across, up] = small ? scales : Array(2).fill(Math.min(...scales));
  const places = about.buses.map(([, x, y]) => [(x - left) * across, (top - y) * up]);
  const wire = ([one, other], ...children) =>
    svg("line", { x1: places[one][0], y1: places[one][1], x2: places[other][0], y2: places[other][1] }, ...children);
  const dot = (bus, r, attributes, ...children) => svg("circle", { cx: places[bus][0], cy: places[bus][1], r, ...attributes }, ...children);
  const branches = about.branches.map(([, , edges]) => {
    const [x, y] = [0, 1].map((axis) => (places[edges[0][0]][axis] + places[edges[0][1]][axis]) / 2);
    return { lines: edges.map((edge) => wire(edge, svg("title"))), label: svg("text", { x, y: y + 4, class: "loading" }) };
  });
  const buses = places.map(([x, y], bus) => ({ dot: dot(bus, small ? 6 : 2, {}, svg("title")), label: svg("text", { x, y: y - 13 }) }));
  byId("grid").setAttribute("viewBox", `-40 -30 ${(right - left) * across + 80} ${(top - bottom) * up + 45}`);
  const labels = small ? [...branches, ...buses].map((each) => each.label) : [];
  const rings = about.units.map(([, bus]) => dot(bus, small ? 10 : 5, { class: "ring" }));
  for (const part of [about.links.map((link) => wire(link)), branches.flatMap((each) => each.lines), rings, buses.map((each) => each.dot), labels]) {
    part.forEach((element) => byId("grid").append(element));
  }
  return { branches, buses };
}

function showGrid(about, drawing, state) {
  const signals = state.signals;
  about.buses.forEach(([name, , , least, most], at) => {
    const [low, high] = [state.low, state.high].map((values) => (values?.[at] >= 0 ? values[at] / 1e4 : null));
    const room = Math.min(low - least, most - high) / (most - least);
    const { dot, label } = drawing.buses[at];
    dot.setAttribute("class", low === null ? "" : room < 0 ? "beyond" : room < 0.1 ? "near" : "ok");
    dot.firstChild.textContent = `bus ${name}: ${fixed(low, 4)}${high === low ? "" : ` to ${fixed(high, 4)}`} pu`;
    label.textContent = `${name}: ${fixed(low, 3)}`;
  });
  about.branches.forEach(([name, limit], at) => {
    const loading = state.loading?.[at] >= 0 ? state.loading[at] / 10 : null;
    for (const line of drawing.branches[at].lines) {
      line.setAttribute("class", loading > limit ? "beyond" : loading > 0.8 * limit ? "near" : "");
      line.firstChild.textContent = `${name}: ${fixed(loading, 1)} %`;
    }
    drawing.branches[at].label.textContent = `${fixed(loading, 0)}%`;
  });
  byId("grid-facts").textContent = state.low
    ? `${fixed(signals["grid.vm_min_pu"], 3)} to ${fixed(signals["grid.vm_max_pu"], 3)} pu, loading up to ${fixed(signals["grid.loading_max_percent"], 0)} %`
    : `not solved: ${signals["grid.status"].replace("_", " ")}`;
}

function showUnits(about, { signals, history }) {
  const reserves = "scheduler.reserve_violation_kw" in signals;
  const stores = about.units.some(([name]) => `${name}.store_kwh` in signals);
  const rows = about.units.map(([name, , type], at) => {
    const of = (key) => signals[`${name}.${key}`];
    const series = [0, 1].map((column) => history.map((row) => row[1][at][column]));
    const known = [0, ...series.flat().filter((value) => value !== null)];
    const [low, high] = [Math.min(...known), Math.max(...known)];
    const chart = svg("svg", { viewBox: "0 0 240 40", preserveAspectRatio: "none" }, curve(series[0], low, high, "set"), curve(series[1], low, high, "measured"));
    const standIn = about.mode !== "model" && ["held", "model", "none"].includes(of("source"));
    const state = marked([of("state"), standIn && `not measured (${of("source")})`].filter(Boolean).join(", "), standIn || of("state") === "broken");
    const trust = marked(fixed(of("trust_signed")), of("trust_abs") > 0.2);
    const held = reserves ? [`+${fixed(of("reserve_up_kw"), 1)} / −${fixed(of("reserve_down_kw"), 1)}`] : [];
    const stored = stores ? [fixed(of("store_kwh"), 1)] : [];
    return [name, state, `${type === "pv" ? "≤ " : ""}${fixed(of("p_set_kw"))}`, fixed(of("p_kw")), chart, ...stored, trust, ...held];
  });
  fillTable("units", ["Unit", "State", "Set (kW)", "Measured (kW)", "Lately", ...(stores ? ["Store (kWh)"] : []), "Trust",
    ...(reserves ? ["Reserve (kW)"] : [])], rows);
  const figures = Object.entries({
    Demand: "demand_kw", Imbalance: "imbalance_kw", "Required up": "reserve_required_up_kw", "Available up": "reserve_available_up_kw",
    "Required down": "reserve_required_down_kw", "Available down": "reserve_available_down_kw", Lacking: "reserve_violation_kw",
  }).filter(([, key]) => `scheduler.${key}` in signals);
  byId("balance").hidden = byId("balance-title").hidden = !figures.length;
  fillTable("balance", figures.map(([label]) => label), [figures.map(([, key]) => `${fixed(signals[`scheduler.${key}`])} kW`)]);
}

function showDevices(about, { signals, unreachable }) {
  fillTable("devices", ["Device", "Protocol", "Link", "Good points", "Oldest (ms)"], about.devices.map(([name, scheme, points]) => {
    const good = points.filter((point) => signals[`${name}.${point}.quality`] === "good").length;
    const ages = points.map((point) => signals[`${name}.${point}.age_ms`] ?? 0);
    const lost = Object.hasOwn(unreachable, name);
    const link = lost ? unreachable[name] : scheme === "file" ? "a recording" : about.mode === "model" ? "a model" : "answers";
    return [name, scheme, marked(link, lost), marked(`${good} of ${points.length}`, good < points.length), fixed(Math.max(0, ...ages), 0)];
  }));
}

function showTiming(about, state) {
  const lateness = state.history.map((row) => row[0]);
  const most = Math.max(...lateness, 0.1);
  byId("timing").replaceChildren(about.period_ms ? `a step every ${+about.period_ms.toPrecision(3)} ms, ` : "as fast as possible, ",
    marked(`${state.overruns} overruns`, state.overruns));
  byId("lateness").replaceChildren(curve(lateness, 0, most, "measured"));
  byId("lateness-scale").textContent = `Lateness of the steps lately, from 0 to ${fixed(most)} ms`;
}

function announce(text, calm = false) {
  Object.assign(byId("banner"), { textContent: text, hidden: !text, className: calm ? "calm" : "" });
}

function showVerdict({ ended, trip }) {
  if (ended) {
    Object.assign(byId("mode"), { textContent: `ended (${byId("mode").textContent})`, className: "badge" });
    const unsafe = Object.entries(ended.unsafe).map(([name, why]) => ` CHECK ${name} NOW: its safe state is not confirmed (${why}).`);
    announce(`The run has ended: ${ended.status}${ended.trip ? ` (${ended.trip})` : ""}.${unsafe.join("")}`, ended.status === "completed" && !unsafe.length);
  } else {
    announce(trip ? `Tripped: ${trip}. The units are moving to their safe state.` : stopNews);
  }
}

async function stop() {
  try {
    const { error } = await (await fetch("stop", { method: "POST", headers: { Authorization: `Bearer ${token}` } })).json();
    stopNews = error ? `NOTHING was stopped: ${error}. Use the wired emergency stop.` : "The emergency stop was heard.";
  } catch {
    stopNews = "NOTHING was stopped: the run does not answer. Use the wired emergency stop.";
  }
  announce(stopNews);
}

async function watch() {
  const about = await (await fetch("about")).json();
  const drawing = drawGrid(about);
  document.title = `${about.name} (${about.label})`;
  byId("name").textContent = about.name;
  byId("mode").textContent = about.mode === "live" ? about.label : `${about.label}, no hardware`;
  byId("mode").classList.toggle("armed", about.mode === "live" && about.armed);
  if (about.mode === "live" && !about.armed) byId("set-label").textContent = "setpoint (not sent)";
  byId("more-units").textContent = "Trust is 0 for a unit that keeps its word, and negative for one that falls short."
    + (about.more_units ? ` ${about.more_units} more units are in /metrics.` : "");
  Object.assign(byId("stop"), token ? { disabled: false, onclick: stop } : { textContent: "To stop, open the address with its token" });
  let shown = { step: null, at: Date.now() };
  for (;;) {
    const state = await (await fetch("state", { signal: AbortSignal.timeout(5000) })).json();
    if (state.time) {
      byId("time").textContent = `${state.time}, step ${state.step + 1} of ${about.steps}`;
      byId("progress").value = (state.step + 1) / about.steps;
      showGrid(about, drawing, state);
      for (const show of [showUnits, showDevices, showTiming]) show(about, state);
    }
    const clock = (time) => new Date(Date.parse(time) + 1000 * about.utc_offset_s).toISOString().slice(11, 19);
    fillTable("events", ["Time", "Kind", "What happened"], state.events.map((event) => [clock(event.time), event.kind, event.message]));
    showVerdict(state);
    if (state.ended) return;
    if (state.step !== shown.step) shown = { step: state.step, at: Date.now() };
    if (byId("banner").hidden && Date.now() - shown.at > 5000 + 2 * about.period_ms) announce("No new step has come for a while. These values are old.");
    await new Promise((resume) => setTimeout(resume, 400));
  }
}

watch()
  .catch((error) => announce(`The run no longer answers, and these values are old. Look at its terminal. (${error.message})`))
  .finally(() => (byId("stop").disabled = true));
