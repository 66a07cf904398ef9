// SPDX-License-Identifier: MPL-2.0

// Draws the page from the data that hrdcheck embeds. Names and messages only ever become text nodes.

"use strict";

/**
 * One input. The arrays from `au` to `dpb` have an entry for each picture.
 * @typedef {object} Result
 * @property {string} name
 * @property {string} verdict
 * @property {string} headline
 * @property {[string, string[]][]} sections
 * @property {{time: number, title: string, numbers: string}[]} faults
 * @property {number[]} au
 * @property {number[]} time In seconds, rising.
 * @property {number[]} bits
 * @property {(number | null)[]} fullness Just before removal.
 * @property {(number | null)[]} size
 * @property {number[]} dpb
 * @property {number} dpbSize
 * @property {[number, number][]} needs Bit rates with their smallest CPB sizes.
 * @property {[number, number] | null} declared
 * @property {Transport} transport
 * @property {(Transport & {name: string})[]} audio
 * @property {Ladder | null} ladder With the first result of a manifest.
 */

/**
 * @typedef {object} Ladder
 * @property {string} name
 * @property {string[][]} table The headings, and then the rows.
 * @property {{name: string, declared: number | null, time: number[], rate: number[]}[]} series
 */

/**
 * The T-STD. Each array has an entry for each picture or audio frame that it has tested.
 * @typedef {object} Transport
 * @property {number[]} time In seconds, as is the margin.
 * @property {{name: string, size: number, fullness: number[]}[]} buffers
 * @property {number[]} margin
 */

/** More columns than a screen has pixels across a plot. */
const BUCKETS = 1200;
/** How many seconds are shown on either side of a fault. */
const FAULT_MARGIN = 1;
const BLUE = "#1f63b5";
const RED = "#c4282d";
const GREY = "#5a6575";
const PALETTE = [BLUE, "#d9730d", "#1a7a43", "#8347b9", "#0f8b99", "#b5367c", GREY];
/** @type {Partial<Plotly.Config>} */
const CONFIG = { responsive: true, displaylogo: false, scrollZoom: true, doubleClick: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "resetScale2d"] };

/**
 * @param {HTMLElement} parent
 * @param {string} tag
 * @param {string} className
 * @param {string} text
 * @returns {HTMLElement}
 */
function append(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent: text }));
}

/**
 * The index of the first time that is not before `time`.
 * @param {number[]} times
 * @param {number} time
 * @returns {number}
 */
function search(times, time) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    [low, high] = times[middle] < time ? [middle + 1, high] : [low, middle];
  }
  return low;
}

/**
 * The pictures to draw of those from `first` up to `end`: from each bucket, the one with the
 * highest of each measure. No peak or trough can thus be thinned away.
 * @param {number} first
 * @param {number} end
 * @param {((index: number) => number)[]} measures
 * @returns {number[]}
 */
function thin(first, end, measures) {
  const width = Math.ceil((end - first) / BUCKETS);
  const kept = new Set([first, end - 1]);
  for (let start = first; start < end; start += width) {
    for (const measure of measures) {
      let best = start;
      for (let index = start + 1; index < Math.min(start + width, end); index++) {
        best = measure(index) > measure(best) ? index : best;
      }
      kept.add(best);
    }
  }
  return [...kept].sort((a, b) => a - b);
}

/**
 * @param {Result} report
 * @param {[number, number]} range
 * @returns {Plotly.Data[]}
 */
function traces(report, [from, to]) {
  const { au, time, bits, fullness, size, dpb } = report;
  const first = Math.min(Math.max(search(time, from) - 1, 0), time.length - 1);
  const end = Math.min(search(time, to) + 1, time.length);
  /** @type {(index: number) => number | null} */
  const after = (index) => (fullness[index] === null ? null : fullness[index] - bits[index]);
  const inCpb = thin(first, end, [(i) => fullness[i] ?? -Infinity, (i) => -(after(i) ?? Infinity)]);
  const inDpb = thin(first, end, [(i) => dpb[i], (i) => -dpb[i]]);
  const largest = thin(first, end, [(i) => bits[i]]);
  const faults = report.faults.filter((fault) => fault.time >= from && fault.time <= to);
  return [
    {
      name: "CPB",
      x: inCpb.flatMap((i) => [time[i], time[i]]),
      y: inCpb.flatMap((i) => [fullness[i], after(i)]),
      customdata: inCpb.flatMap((i) => [0, 1].map(() => [au[i], fullness[i], after(i)])),
      hovertemplate: "picture %{customdata[0]}: %{customdata[1]:,} bits before, %{customdata[2]:,} after<extra></extra>",
      mode: "lines",
      line: { color: BLUE, width: 1.2, simplify: false },
    },
    {
      name: "CPB size",
      x: inCpb.map((i) => time[i]),
      y: inCpb.map((i) => size[i]),
      hoverinfo: "skip",
      mode: "lines",
      line: { color: GREY, dash: "dash", width: 1, shape: "hv" },
    },
    {
      name: "Faults",
      x: faults.map((fault) => fault.time),
      y: faults.map((fault) => fullness[search(time, fault.time - 1e-5)] ?? 0),
      text: faults.map((fault) => fault.title),
      hoverinfo: "text",
      mode: "markers",
      marker: { color: RED, size: 11, symbol: "x" },
    },
    {
      name: "DPB",
      x: inDpb.map((i) => time[i]),
      y: inDpb.map((i) => dpb[i]),
      customdata: inDpb.map((i) => au[i]),
      hovertemplate: "picture %{customdata}: %{y} frames<extra></extra>",
      yaxis: "y2",
      mode: "lines",
      line: { color: BLUE, width: 1.2, shape: "hv", simplify: false },
    },
    {
      name: "Picture size",
      x: largest.flatMap((i) => [time[i], time[i], null]),
      y: largest.flatMap((i) => [bits[i], 0, null]),
      customdata: largest.flatMap((i) => [0, 1, 2].map(() => [au[i], bits[i]])),
      hovertemplate: "picture %{customdata[0]}: %{customdata[1]:,} bits<extra></extra>",
      yaxis: "y3",
      mode: "lines",
      line: { color: BLUE, width: largest.length > 300 ? 1 : 3 },
    },
  ];
}

/**
 * @param {Result} report
 * @param {[number, number]} range
 * @returns {Partial<Plotly.Layout>}
 */
function layout(report, range) {
  /** @type {(text: string, domain: [number, number]) => Partial<Plotly.LayoutAxis>} */
  const axis = (text, domain) => ({ title: { text }, domain, fixedrange: true, rangemode: "tozero" });
  const hasCpb = report.fullness.some((bits) => bits !== null);
  return {
    margin: { l: 70, r: 10, t: 30, b: 45 },
    showlegend: false,
    hovermode: "x",
    xaxis: { title: { text: "Decoding time (s)" }, range: [...range], anchor: "y3", zeroline: false },
    yaxis: { ...axis("CPB fullness (bits)", [hasCpb ? 0.45 : 0.99, 1]), visible: hasCpb },
    yaxis2: axis("DPB (frames)", hasCpb ? [0.26, 0.41] : [0.7, 0.98]),
    yaxis3: axis("Picture (bits)", [0, hasCpb ? 0.22 : 0.65]),
    shapes: [
      { type: "line", xref: "paper", x0: 0, x1: 1, yref: "y2", y0: report.dpbSize, y1: report.dpbSize, line: { color: GREY, dash: "dash", width: 1 } },
    ],
  };
}

/**
 * The buffers and the margin, one above the other.
 * @param {Transport} transport
 * @param {[number, number]} range
 * @returns {Figure}
 */
function transportFigure({ time, buffers, margin }, range) {
  const first = Math.min(Math.max(search(time, range[0]) - 1, 0), time.length - 1);
  const end = Math.min(search(time, range[1]) + 1, time.length);
  const rows = [
    ...buffers.map(({ name, size, fullness }) => ({ name, unit: "bits", limit: size, values: fullness })),
    { name: "Margin", unit: "s", limit: 0, values: margin },
  ].map((row, index) => ({ ...row, index, axis: index === 0 ? "" : `${index + 1}` }));
  /** @type {Plotly.Data[]} */
  const data = rows.map(({ name, unit, values, axis }) => {
    const kept = thin(first, end, [(i) => values[i], (i) => -values[i]]);
    const [x, y] = [time, values].map((all) => kept.map((i) => all[i]));
    return { name, x, y, yaxis: `y${axis}`, hovertemplate: `%{y:,} ${unit}<extra></extra>`, mode: "lines", line: { color: BLUE, width: 1.2, simplify: false } };
  });
  const pitch = 1.04 / rows.length;
  const axes = rows.map(({ name, unit, index, axis }) => [
    `yaxis${axis}`,
    { title: { text: `${name} (${unit})` }, domain: [Math.max(1.04 - (index + 1) * pitch, 0), 1 - index * pitch], fixedrange: true, rangemode: "tozero" },
  ]);
  const line = { color: GREY, dash: "dash", width: 1 };
  const shapes = rows.map(({ limit, axis }) => ({ type: "line", xref: "paper", x0: 0, x1: 1, yref: `y${axis}`, y0: limit, y1: limit, line }));
  const xaxis = { title: { text: "Decoding time (s)" }, range: [...range], anchor: `y${rows.length}`, zeroline: false };
  return [data, { margin: { l: 70, r: 10, t: 30, b: 45 }, showlegend: false, hovermode: "x", xaxis, shapes, ...Object.fromEntries(axes) }];
}

/** @typedef {[Plotly.Data[], Partial<Plotly.Layout>]} Figure */

/**
 * Draws a figure over time, and again with the detail that each zoom calls for.
 * @param {HTMLElement} element
 * @param {number[]} time
 * @param {(range: [number, number]) => Figure} figure
 * @returns {Promise<(range: [number, number]) => Promise<unknown>>} What shows a span of time.
 */
async function plotOverTime(element, time, figure) {
  const [start, end] = [time[0], time[time.length - 1]];
  const margin = (end - start) / 100 + 0.01;
  /** @type {[number, number]} */
  const whole = [start - margin, end + margin];
  /** @type {(range: [number, number]) => Promise<Plotly.PlotlyHTMLElement>} */
  const show = (range) => Plotly.react(element, ...figure(range), CONFIG);
  const plot = await show(whole);
  plot.on("plotly_relayout", (change) => {
    const [from, to] = plot.layout.xaxis.range ?? whole;
    show(change["xaxis.autorange"] ? whole : [from, to]);
  });
  plot.on("plotly_doubleclick", () => void show(whole));
  return show;
}

/**
 * @param {HTMLElement} element
 * @param {Result} report
 * @returns {Promise<unknown>}
 */
function plotNeeds(element, { needs, declared }) {
  const hovertemplate = "%{x:,} bit/s, %{y:,} bits<extra>%{fullData.name}</extra>";
  /** @type {(name: string, points: [number, number][]) => Partial<Plotly.PlotData>} */
  const series = (name, points) => ({ name, hovertemplate, x: points.map((p) => p[0]), y: points.map((p) => p[1]) });
  return Plotly.newPlot(
    element,
    [
      { ...series("smallest CPB", needs), mode: "lines+markers", line: { color: BLUE } },
      { ...series("declared", declared ? [declared] : []), mode: "markers", marker: { color: GREY, size: 12, symbol: "diamond" } },
    ],
    {
      margin: { l: 70, r: 10, t: 10, b: 45 },
      legend: { x: 1, xanchor: "right" },
      xaxis: { title: { text: "VBR rate (bit/s)" } },
      yaxis: { title: { text: "CPB size (bits)" }, rangemode: "tozero" },
    },
    { ...CONFIG, scrollZoom: false, displayModeBar: false, doubleClick: "reset" },
  );
}

/**
 * @param {Ladder} ladder
 * @returns {Promise<unknown>}
 */
function drawLadder({ name, table, series }) {
  const section = append(document.body, "section");
  append(section, "h1", "", name);
  const element = append(section, "table", "ladder");
  table.forEach((cells, index) => {
    const row = append(element, "tr");
    cells.forEach((cell) => append(row, index === 0 ? "th" : "td", "", cell));
  });
  append(section, "h2", "", "Each segment's rate, with the peaks of its audio and subtitles added. Dashed lines are the claims");
  /** @type {Plotly.Data[]} */
  const data = series.flatMap(({ name, declared, time, rate }, index) => {
    const color = PALETTE[index % PALETTE.length];
    // Plotly reads tags in a name.
    const common = { name: name.replaceAll("&", "&amp;").replaceAll("<", "&lt;"), legendgroup: `${index}` };
    return [
      { ...common, x: time, y: rate, mode: time.length > 200 ? "lines" : "lines+markers", line: { color, width: 1.2, shape: "hv" } },
      { ...common, x: [time[0], time[time.length - 1]], y: [declared, declared], showlegend: false, mode: "lines", line: { color, width: 1, dash: "dash" } },
    ];
  });
  return Plotly.newPlot(
    append(section, "div", "rates"),
    data,
    { margin: { l: 70, r: 10, t: 30, b: 45 }, showlegend: true, xaxis: { title: { text: "Time (s)" } }, yaxis: { title: { text: "Rate (bit/s)" }, rangemode: "tozero" } },
    { ...CONFIG, scrollZoom: false, doubleClick: "reset" },
  );
}

/**
 * @param {Result} report
 * @returns {Promise<void>}
 */
async function draw(report) {
  await Promise.all([report.ladder && drawLadder(report.ladder), drawResult(report)]);
}

/**
 * @param {Result} report
 * @returns {Promise<void>}
 */
async function drawResult(report) {
  const section = append(document.body, "section");
  append(append(section, "h1", "", report.name), "span", `verdict ${report.verdict}`, report.headline);
  const columns = append(section, "div", "columns");
  const [plots, side] = [append(columns, "div"), append(columns, "div")];
  if (report.faults.length > 0) {
    append(side, "h2", "", "Go to a fault");
  }
  const list = append(side, "div", "faults");
  for (const [heading, lines] of report.sections) {
    append(side, "h2", "", heading);
    for (const line of lines) {
      append(side, "p", line.startsWith(" ") ? "line detail" : "line", line);
    }
  }
  if (report.time.length === 0) {
    return;
  }
  append(plots, "p", "hint", "Drag or scroll to zoom, double-click to see all. Dashed lines are the buffer sizes.");
  const buffers = append(plots, "div", "buffers");
  const shows = [await plotOverTime(buffers, report.time, (range) => [traces(report, range), layout(report, range)])];
  const { transport } = report;
  if (transport.time.length > 0) {
    append(plots, "h2", "", "The receiver's buffers (T-STD), and how long before its DTS each picture is whole");
    shows.push(await plotOverTime(append(plots, "div", "transport"), transport.time, (range) => transportFigure(transport, range)));
  }
  for (const audio of report.audio.filter(({ time }) => time.length > 0)) {
    append(plots, "h2", "", `The receiver's buffers for the audio on ${audio.name}`);
    shows.push(await plotOverTime(append(plots, "div", "transport"), audio.time, (range) => transportFigure(audio, range)));
  }
  for (const fault of report.faults) {
    append(list, "button", "", fault.title).addEventListener("click", () => {
      buffers.scrollIntoView({ block: "nearest" });
      shows.forEach((show) => show([fault.time - FAULT_MARGIN, fault.time + FAULT_MARGIN]));
    });
    list.lastElementChild?.setAttribute("title", fault.numbers);
  }
  append(plots, "h2", "", "What the stream needs: any buffer on or above the curve holds it");
  await plotNeeds(append(plots, "div", "needs"), report);
}

/** @type {Result[]} */
const reports = JSON.parse(document.getElementById("data")?.textContent ?? "[]");
document.title = `hrdcheck: ${reports.map((report) => report.name).join(", ")}`;
Promise.all(reports.map(draw)).then(() => document.body.classList.add("drawn"));
