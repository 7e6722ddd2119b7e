/** The side panel: the specification box, a slider for each tweak, and what can be graphed. */

import { post } from "./client.js";
import { byId, element, ViewList } from "./dom.js";

const INT32 = { min: -(2 ** 31), max: 2 ** 31 - 1 };
const CHANNELS = String.raw`\s*[A-Za-z_][\w.\-]*(\s*,\s*[A-Za-z_][\w.\-]*)*\s*`;

export class Controls {
  #lists = [["tweaks", tweakView], ["recorders", recorderView], ["tracepoints", tracepointView]]
    .map(([id, make]) => new ViewList(byId(id), ({ name }) => name, make));

  constructor() {
    byId("apply").onsubmit = async (event) => {
      event.preventDefault();
      if (await apply(byId("specification").value, "Applied.")) byId("specification").select();
    };
  }

  /** @param {import("../messages.ts").Controls} controls */
  show({ traces, tracepoints }) {
    const ofKind = (kind) => traces.filter((trace) => trace.kind === kind);
    [ofKind("tweak"), ofKind("recorder"), tracepoints].forEach((items, index) => this.#lists[index].show(items));
  }

  clear() {
    this.show({ traces: [], tracepoints: [] });
    answer("", false);
  }
}

function answer(text, failed) {
  byId("answer").textContent = text;
  byId("answer").classList.toggle("failed", failed);
}

/** Applies a specification, shows the program's answer or else `done`, and says whether it was accepted. */
async function apply(specification, done = "") {
  const { result, text } = await post("set", { specification }).catch((error) => ({ text: error.message }));
  answer(text || done, result !== "ok");
  return result === "ok";
}

/** A name as an expression that matches only itself. */
function literal(name) {
  return name.replaceAll(".", "\\.");
}

/** The first of 10, 20, 50, 100 and so on that is at least `size`. */
function roundUp(size) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(10, size)));
  return [1, 2, 5, 10].map((factor) => factor * unit).find((round) => round >= size);
}

function tweakView({ name, help, initial }) {
  const reach = Math.min(INT32.max, roundUp(Math.abs(initial) * 2));
  const slider = element("input", { type: "range", ariaLabel: name, min: initial < 0 ? -reach : 0, max: reach });
  const number = element("input", { type: "number", ariaLabel: `Value of ${name}`, required: true, ...INT32 });
  const reset = element(
    "button",
    { className: "reset", ariaLabel: `Reset ${name}`, title: `Back to ${initial}` },
    "Reset",
  );
  let actual, wanted, sending = false;

  const show = (value) => {
    if (value > Number(slider.max)) slider.max = Math.min(INT32.max, roundUp(value));
    if (value < Number(slider.min)) slider.min = Math.max(INT32.min, -roundUp(-value));
    slider.value = number.value = value;
    slider.style.setProperty("--filled", `${(value - slider.min) / (slider.max - slider.min) * 100}%`);
    reset.disabled = value === initial;
  };
  // One request at a time, so that a drag cannot queue up or arrive out of order.
  const set = async (value) => {
    show(wanted = value);
    if (sending) return;
    sending = true;
    for (let sent; sent !== wanted;) {
      if (await apply(`${literal(name)}=${sent = wanted}`)) actual = sent;
    }
    sending = false;
    show(actual);
  };
  slider.oninput = () => set(slider.valueAsNumber);
  number.onchange = () => number.reportValidity() && set(number.valueAsNumber);
  reset.onclick = () => set(initial);
  return {
    node: element(
      "div",
      { className: "control" },
      element("b", {}, name),
      reset,
      number,
      element("small", {}, help),
      slider,
    ),
    update({ value }) {
      if (value !== actual && !sending && !slider.matches(":active")) show(value);
      actual = value;
    },
  };
}

function recorderView({ name, help }) {
  const input = element("input", {
    type: "text",
    ariaLabel: `Channels of ${name}`,
    placeholder: "name arguments: a,b",
    title: "Names for the arguments to graph, separated by commas",
    pattern: CHANNELS,
    spellcheck: false,
  });
  input.onchange = () => {
    const channels = input.value.replace(/\s/g, "");
    if (input.reportValidity()) apply(`${literal(name)}=${channels || 0}`);
  };
  let shown;
  return {
    node: element("label", { className: "control" }, element("b", {}, name), input, element("small", {}, help)),
    update({ channels }) {
      if (channels.join() !== shown) input.value = shown = channels.join();
    },
  };
}

function tracepointView({ name }) {
  const box = element("input", { type: "checkbox", ariaLabel: name });
  const fields = element("small", {});
  box.onchange = () =>
    post("graph", { name, graphed: box.checked }).catch((error) => {
      box.checked = !box.checked;
      answer(error.message, true);
    });
  return {
    node: element("label", { className: "control" }, element("b", {}, name), box, fields),
    update({ channels, graphed }) {
      box.checked = graphed;
      fields.textContent = channels.join(", ");
    },
  };
}
