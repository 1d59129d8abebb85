"use strict";
const { cells, colours } = JSON.parse(document.getElementById("shared").textContent);
const card = document.getElementById("card");

const AXIS = { gridcolor: "#e9edf1", zerolinecolor: "#cfd7df", linecolor: "#cfd7df", ticks: "outside", ticklen: 3,
  tickcolor: "#cfd7df", automargin: true, exponentformat: "e", minexponent: 7, title: { standoff: 6 } };
const AXIS_3D = { gridcolor: "#cfd7df", showspikes: false, zeroline: false, nticks: 5, tickfont: { size: 10 }, title: { font: { size: 12 } } };
const TEMPLATE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#44515e" },
    margin: { l: 44, r: 10, t: 8, b: 40 }, colorway: colours, xaxis: AXIS, yaxis: AXIS,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    scene: { xaxis: AXIS_3D, yaxis: AXIS_3D, zaxis: AXIS_3D,
      camera: { eye: { x: -1.3, y: -1.55, z: 0.7 }, center: { x: 0, y: 0, z: -0.2 } } },
  },
  data: { heatmap: [{ colorbar: { thickness: 10, outlinewidth: 0, xpad: 4, ypad: 0, exponentformat: "e", minexponent: 7 } }] },
};
const CONFIG = { responsive: true, scrollZoom: false, displaylogo: false, modeBarButtons: [["toImage"]] };
const HAS_WEBGL = Boolean(document.createElement("canvas").getContext("webgl"));

function add(parent, tag, text = "", className = "") {
  // Text goes in as text, never as markup: channel names are the user's own.
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function short(value, digits = 5) {
  if (value === null || value === undefined) return "–";
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(rounded) >= 1e7 ? rounded.toExponential() : String(rounded);
}

function showCell(figure, point) {
  const [i, j] = [point.x, point.y].map((at, axis) =>
    Math.max(0, cells.edges[axis].slice(0, -1).findLastIndex((edge) => edge <= at)));
  const cell = i * cells.points[1].length + j;
  const status = cells.status[cell];
  card.figure = figure;
  card.replaceChildren();
  add(add(card, "p"), "b", `Cell (${short(cells.points[0][i])}, ${short(cells.points[1][j])}): ${status}`);
  if (point.data.type === "heatmap" && Number.isFinite(point.z)) {
    const view = figure.querySelector("[aria-pressed=true]");
    const title = figure.querySelector("h4").textContent + (view ? `, ${view.textContent}` : "");
    const { meta } = point.data;
    add(card, "p", `${title}: ${meta?.names?.[point.z] ?? short(meta === "log" ? 10 ** point.z : point.z, 4)}`);
  }
  if (status !== "empty" && status !== "unreachable") {
    const table = add(card, "table");
    for (const { name, unit, actuator, values, errors } of cells.channels) {
      const row = add(table, "tr", "", actuator ? "actuator" : "");
      add(row, "td", name);
      add(row, "td", short(values[cell]), "number");
      add(row, "td", errors?.[cell] ? `± ${short(errors[cell])}` : "");
      add(row, "td", unit);
    }
  }
  card.hidden = false;
  placeCard();
}

let pointer = { clientX: 0, clientY: 0 };
function placeCard() {
  const { clientX: x, clientY: y } = pointer;
  card.style.left = `${Math.max(0, x + card.offsetWidth + 32 > innerWidth ? x - card.offsetWidth - 18 : x + 18)}px`;
  card.style.top = `${Math.max(0, Math.min(y + 12, innerHeight - card.offsetHeight - 8))}px`;
}
addEventListener("mousemove", (event) => { pointer = event; if (!card.hidden) placeCard(); }, true);
addEventListener("scroll", () => { card.hidden = true; });

function setUp(figure) {
  const views = JSON.parse(figure.querySelector("script").textContent);
  const chart = figure.querySelector(".chart");
  const buttons = [...figure.querySelectorAll("button")];
  const isSurface = views[0].data[0]?.type === "surface";
  let view = views[0];
  let drawn = false;
  figure.classList.toggle("surface", isSurface);
  if (view.layout.height) chart.style.height = `${view.layout.height}px`;
  if (isSurface && !HAS_WEBGL) return add(chart, "p", "This browser has no WebGL, which surfaces need.", "quiet");

  // A surface reports late, when the pointer may be on the next chart already.
  const hideCard = () => { if (card.figure === figure) card.hidden = true; };
  function draw() {
    drawn = true;
    Plotly.newPlot(chart, view.data, { ...view.layout, template: TEMPLATE }, CONFIG);
    if (!view.cells) return;
    chart.on("plotly_hover", ({ points }) => chart.matches(":hover") && showCell(figure, points[0]));
    chart.on("plotly_unhover", hideCard);
  }
  buttons.forEach((button, index) => button.addEventListener("click", () => {
    buttons.forEach((other) => other.setAttribute("aria-pressed", other === button));
    view = views[index];
    draw();
  }));
  chart.addEventListener("mouseleave", hideCard);
  // Charts are drawn as they come near, so that the page opens at once. A browser allows
  // only a few WebGL contexts, so a surface gives its own back when it is far away.
  new IntersectionObserver((changes) => {
    const near = changes.at(-1).isIntersecting;
    if (near && !drawn) draw();
    if (!near && drawn && isSurface) {
      const context = chart.querySelector(".gl-container canvas")?.getContext("webgl");
      Plotly.purge(chart);
      context?.getExtension("WEBGL_lose_context")?.loseContext();
      drawn = false;
    }
  }, { rootMargin: "400px" }).observe(chart);
  addEventListener("beforeprint", () => { if (!drawn && !isSurface) draw(); });
}

document.querySelectorAll("figure").forEach(setUp);
if (document.body.dataset.reloadS) setTimeout(() => location.reload(), 1000 * document.body.dataset.reloadS);
