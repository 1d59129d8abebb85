// The model pages. They are drawn from one set of values, as a chart for each channel and cell would be too large.
const { models } = JSON.parse(document.getElementById("shared").textContent);
const [BLUE, RED, INK, GREY, BAND] = ["#2463a8", "#b9372c", "#1c2733", "#8894a0", "#2463a82e"];
const GAP = 0.05;

function menu(parent, title, options, selected) {
  const select = add(add(parent, "label", `${title} `), "select");
  for (const [value, text] of options) add(select, "option", text).value = value;
  select.value = selected;
  return select;
}

function whenNear(element, draw) {
  const observer = new IntersectionObserver((changes) => {
    if (!changes.at(-1).isIntersecting) return;
    observer.disconnect();
    draw();
  }, { rootMargin: "400px" });
  observer.observe(element);
  addEventListener("beforeprint", () => element.data || draw());
}

// The share of a chart's width or height that one of `count` panels takes.
function panel(index, count, gap) {
  const size = (1 - gap * (count - 1)) / count;
  return [index * (size + gap), Math.min(1, index * (size + gap) + size)];
}

const axisId = (letter, index) => `${letter}${index ? index + 1 : ""}`;
const axisKey = (letter, index) => axisId(`${letter}axis`, index);
const curve = (x, y, line, axes, more = {}) => ({ x, y, mode: "lines", line, hoverinfo: "skip", ...axes, ...more });

function residualPanels(name) {
  const { predicted, residuals } = models.channels[name];
  const measured = predicted.map((value, row) => (value === null || residuals[row] === null ? null : value + residuals[row]));
  const against = [[models.order, models.rows], ...Object.entries(models.inputs).map(([input, x]) => [models.labels[input], x])];
  return [
    { x: measured, y: predicted, xTitle: `measured ${models.labels[name]}`, yTitle: "predicted", diagonal: true },
    ...against.map(([xTitle, x]) => ({ x, y: residuals, xTitle, yTitle: "measured − predicted" })),
  ];
}

function drawResiduals(chart, name) {
  const leftOut = new Set(models.channels[name].left_out);
  const panels = residualPanels(name);
  const columns = panels.length > 6 ? Math.ceil(panels.length / Math.ceil(panels.length / 4)) : 3;
  const rows = Math.ceil(panels.length / columns);
  const layout = { template: TEMPLATE, height: 40 + 260 * rows, margin: { t: 30 } };
  const data = panels.flatMap(({ x, y, xTitle, yTitle, diagonal }, index) => {
    const axes = { xaxis: axisId("x", index), yaxis: axisId("y", index) };
    const row = rows - 1 - Math.floor(index / columns);
    layout[axisKey("x", index)] = { domain: panel(index % columns, columns, 0.07), anchor: axes.yaxis, title: { text: xTitle } };
    layout[axisKey("y", index)] = { domain: panel(row, rows, 0.28 / rows), anchor: axes.xaxis, title: { text: yTitle } };
    const cloud = (title, isLeftOut, marker) => {
      const pick = (values) => values.filter((_, row) => leftOut.has(row) === isLeftOut);
      return { x: pick(x), y: pick(y), text: pick(models.rows), mode: "markers", marker, name: title, legendgroup: title,
        showlegend: !index && leftOut.size > 0, hovertemplate: "number %{text}: %{x}, %{y}<extra></extra>", ...axes };
    };
    const known = y.filter((value) => value !== null);
    const ends = [Math.min(...known), Math.max(...known)];
    return [
      ...(diagonal ? [curve(ends, ends, { color: GREY, width: 1 }, axes, { showlegend: false })] : []),
      cloud("used", false, { color: BLUE, size: 4, opacity: 0.55 }),
      cloud("left out", true, { color: RED, size: 7, symbol: "x" }),
    ];
  });
  Plotly.react(chart, data, layout, CONFIG);
}

function setUpResiduals(widget) {
  const names = Object.keys(models.channels);
  const select = menu(widget, "Channel", names.map((name) => [name, name]), names.includes(models.objective) ? models.objective : names[0]);
  const chart = add(widget, "div", "", "panels");
  select.addEventListener("change", () => drawResiduals(chart, select.value));
  whenNear(chart, () => drawResiduals(chart, select.value));
}

// For each actuator: the band's lower edge, the prediction, and the upper edge.
function slicesOf(name, place) {
  const { least, greatest, levels } = models.slices.channels[name];
  const steps = Object.values(models.slices.steps);
  const points = steps[0].length;
  const bytes = atob(levels);
  const value = (at) => least[place] + (greatest[place] - least[place]) * bytes.charCodeAt(at) / 255;
  return steps.map((x, column) => [0, 1, 2].map((edge) =>
    x.map((_, point) => value(((place * steps.length + column) * 3 + edge) * points + point))));
}

function sliceTraces(actuator, x, [low, middle, high], cell, bounds, axes, [least, greatest]) {
  const setting = cells.channels.find(({ name }) => name === actuator).values[cell];
  const upright = (at, line) => curve([at, at], [least, greatest], line, axes);
  const shape = models.discrete.includes(actuator) ? "hvh" : "spline";
  const edge = { width: 0, shape };
  const before = models.baseline[actuator]?.[cell];
  return [
    curve(x, low, edge, axes),
    curve(x, high, edge, axes, { fill: "tonexty", fillcolor: BAND }),
    curve(x, middle, { color: BLUE, width: 1.6, shape }, axes, { hoverinfo: "x+y" }),
    upright(setting, { color: INK, width: 1.2 }),
    ...(before === undefined ? [] : [upright(before, { color: GREY, width: 1.6, dash: "dot" })]),
    ...bounds.map((at) => curve([x[0], x.at(-1)], [at, at], { color: RED, width: 1, dash: "dash" }, axes)),
  ];
}

function drawSlices(chart, cell) {
  const place = models.slices.cells.indexOf(cell);
  chart.hidden = place < 0;
  if (place < 0) return;
  const names = Object.keys(models.slices.channels);
  const actuators = Object.entries(models.slices.steps);
  const layout = { template: TEMPLATE, height: 60 + 115 * names.length, showlegend: false };
  actuators.forEach(([actuator, x], column) => {
    layout[axisKey("x", column)] = { domain: panel(column, actuators.length, GAP / 2), anchor: axisId("y", names.length - 1),
      range: [x[0], x.at(-1)], nticks: 4, zeroline: false, title: { text: models.labels[actuator] } };
  });
  const data = names.flatMap((name, row) => {
    const { least, greatest } = models.slices.channels[name];
    const range = [least[place], greatest[place]];
    layout[axisKey("y", row)] = { domain: panel(names.length - 1 - row, names.length, 0.16 / names.length), anchor: "x",
      range, nticks: 4, zeroline: false, title: { text: models.labels[name].replace(" [", "<br>[") } };
    const bounds = models.bounds[name].map((bound) => (Array.isArray(bound) ? bound[cell] : bound))
      .filter((at) => at && at > range[0] && at < range[1]);
    return slicesOf(name, place).flatMap((curves, column) =>
      sliceTraces(...actuators[column], curves, cell, bounds, { xaxis: axisId("x", column), yaxis: axisId("y", row) }, range));
  });
  Plotly.react(chart, data, layout, CONFIG);
}

function setUpSlices(widget) {
  const torques = cells.points[1].length;
  const along = [(cell) => Math.floor(cell / torques), (cell) => cell % torques];
  const selects = along.map((indexOf, axis) => {
    const indices = [...new Set(models.slices.cells.map(indexOf))].sort((a, b) => a - b);
    const options = indices.map((index) => [index, short(cells.points[axis][index])]);
    return menu(widget, models.axes[axis], options, indexOf(models.first_cell));
  });
  const status = add(widget, "span", "", "quiet");
  const chart = add(widget, "div", "", "panels");
  function draw() {
    const cell = Number(selects[0].value) * torques + Number(selects[1].value);
    status.textContent = `This cell is ${cells.status[cell]}.`;
    drawSlices(chart, cell);
  }
  selects.forEach((select) => select.addEventListener("change", draw));
  whenNear(chart, draw);
}

document.querySelectorAll("[data-widget=residuals]").forEach(setUpResiduals);
document.querySelectorAll("[data-widget=slices]").forEach(setUpSlices);
