// The form. Each change asks for the frontier and a preview; nothing is installed until Admit.

import { call } from "./api.js";
import { frontierChart } from "./charts.js";
import { byId, debounce, h, onClick, render, whileBusy } from "./dom.js";
import { ms, number } from "./format.js";
import { change, chooseFlow, pathText, state, switchName, watch } from "./state.js";

const AMOUNTS = {
  max_delay_ms: { label: "max delay", unit: " ms" },
  max_jitter_ms: { label: "max jitter", unit: " ms" },
  max_loss: { label: "max loss", unit: "%", scale: 100 },
  max_hops: { label: "max hops", unit: "" },
  bandwidth_mbps: { label: "bandwidth", unit: " Mbit/s" },
  burst_bytes: { label: "burst", unit: " bytes" },
};
// What else a suggestion may return to its default, and how that is put.
const CONCESSIONS = {
  protect: [false, "no backup"],
  diversity: ["link", "a backup that shares no link"],
  guarantee: [false, "no guarantee"],
};
const UNBOUND = { max_delay_ms: null, protect: false, diversity: "link", guarantee: false };
const MAX_CHIPS = 8;
const MAX_OPTIONS = 2000;

const form = byId("request");
const fields = form.elements;
const drawFrontier = frontierChart(byId("frontier-chart"), pickPath);
let frontier = [];
let offer = {};
let asked = 0; // answers to any but the latest question are dropped

// Scaling by 100 leaves noise in the last digits.
const tidy = (value) => Number(value.toPrecision(14));

function readRequest() {
  const numeric = (name, scale = 1) =>
    fields[name].value ? tidy(fields[name].value / scale) : null;
  const amounts = Object.entries(AMOUNTS).map(([name, { scale }]) => [name, numeric(name, scale)]);
  const text = (name) => fields[name].value.trim() || null;
  const time = (name) => (text(name) ? new Date(text(name)).getTime() / 1000 : null);
  return {
    src: fields.src.value.trim(),
    dst: fields.dst.value.trim(),
    src_gateway: text("src_gateway"),
    dst_gateway: text("dst_gateway"),
    name: text("name"),
    match: {
      protocol: text("protocol"),
      dst_port: fields.dst_port.value.includes("-") ? text("dst_port") : numeric("dst_port"),
      vlan: numeric("vlan"),
      dscp: numeric("dscp"),
    },
    guarantee: fields.guarantee.checked,
    protect: fields.protect.checked,
    diversity: fields.protect.checked ? text("diversity") : "link",
    priority: numeric("priority") ?? 0,
    starts_at: time("starts_at"),
    ends_at: time("ends_at"),
    bidirectional: fields.bidirectional.checked,
    ...Object.fromEntries(amounts),
  };
}

const inForm = (name, value) => (value === null ? "" : tidy(value * (AMOUNTS[name].scale ?? 1)));

/** Put fields of a request into the form. */
export function fill(values) {
  for (const [name, value] of Object.entries(values)) {
    if (fields[name].type === "checkbox") fields[name].checked = value;
    else fields[name].value = name in AMOUNTS ? inForm(name, value) : value;
  }
  return explore();
}

async function explore() {
  const request = readRequest();
  const question = ++asked;
  if (!request.src || !request.dst) return show(request, [], null, null);
  const [paths, preview] = await Promise.allSettled([
    call("POST", "/v1/frontier", { ...request, ...UNBOUND }),
    call("POST", "/v1/paths", request),
  ]);
  if (question === asked) show(request, paths.value?.items ?? [], preview.value, preview.reason);
}

function show(request, paths, preview, error) {
  frontier = paths.filter((path) => path.delay_ms !== null);
  change({ preview });
  const chosen = frontier.find((path) => `${path.links}` === `${preview?.forward.links}`);
  byId("frontier").hidden = !frontier.length;
  drawFrontier(frontier, chosen, request.max_delay_ms);
  const step = Math.ceil(frontier.length / MAX_CHIPS);
  const chip = (path, index) =>
    (index % step === 0 || index === frontier.length - 1) &&
    h(
      "button",
      {
        type: "button",
        "data-path": index,
        "aria-pressed": `${path === chosen}`,
        title: pathText(path),
      },
      `${ms(path.delay_ms)}, cost ${number(path.cost)}`,
    );
  render(byId("frontier-points"), frontier.map(chip));

  const atFault = fields[error?.problem?.field?.replace("match.", "")];
  for (const field of fields) field.ariaInvalid = field === atFault ? "true" : null;
  render(byId("outcome"), error ? refusal(request, error) : preview ? forecast(preview) : hint());
}

function hint() {
  const text = state.hosts.size
    ? "Pick two hosts, here or from a switch on the map, to see the paths between them."
    : "No host has sent a packet yet. Type two addresses, and the controller looks for them.";
  return h("p", { class: "muted" }, text);
}

function forecast({ forward: path, moved, displaced }) {
  return h(
    "div",
    { class: "notice" },
    h("b", {}, `Preview: ${ms(path.delay_ms)}, cost ${number(path.cost)}`),
    h("p", {}, pathText(path)),
    path.backup &&
      h("p", { class: "muted" }, `Backup, ${ms(path.backup.delay_ms)}: ${pathText(path.backup)}`),
    moved.length > 0 && h("p", {}, `It would move ${moved.join(", ")}.`),
    displaced.length > 0 && h("p", { class: "bad" }, `It would displace ${displaced.join(", ")}.`),
  );
}

function refusal(request, { message, problem }) {
  // The suggestion leaves out what has its default value.
  const nearest = (name) => problem.suggestion[name] ?? CONCESSIONS[name]?.[0] ?? null;
  const changes = (problem?.suggestion ? Object.keys({ ...AMOUNTS, ...CONCESSIONS }) : [])
    .map((name) => [name, nearest(name)])
    .filter(([name, value]) => value !== request[name]);
  offer = Object.fromEntries(changes);
  const words = changes.map(([name, value]) => {
    if (name in CONCESSIONS) return CONCESSIONS[name][1];
    const { label, unit } = AMOUNTS[name];
    return value === null ? `no ${label}` : `${label} ${inForm(name, value)}${unit}`;
  });
  return h(
    "div",
    { class: "notice down" },
    h("p", {}, message),
    words.length > 0 &&
      h("button", { type: "button", "data-offer": "" }, `Try ${words.join(", ")}`),
  );
}

/** Set a bound that this path meets with room for noise, and that the next cheaper one does not. */
function pickPath(index) {
  const delay = frontier[index].delay_ms;
  const next = frontier[index + 1]?.delay_ms ?? Infinity;
  const bound = Math.min(delay * 1.1 + 1, (delay + next) / 2);
  const rounded = [0, 1, 2].map((digits) => Number(bound.toFixed(digits)));
  fill({
    max_delay_ms: rounded.find((value) => value > (delay + bound) / 2 && value < next) ?? bound,
  });
}

async function admit() {
  const request = readRequest();
  asked++;
  try {
    const flow = await call("POST", "/v1/flows", request);
    form.reset();
    chooseFlow(flow.id);
  } catch (error) {
    show(request, frontier, null, error);
  }
}

const exploreSoon = debounce(explore, 250);

form.addEventListener("input", ({ target }) => {
  if (target === fields.diversity) fields.protect.checked = true;
  // Half an address would send the controller looking for a host that nobody meant.
  if (target.list && !state.hosts.has(target.value.trim())) return;
  exploreSoon();
});
form.addEventListener("change", ({ target }) => {
  if (target.list && !state.hosts.has(target.value.trim())) exploreSoon();
});
form.addEventListener("reset", () => setTimeout(explore));
form.addEventListener("submit", (event) => {
  event.preventDefault();
  exploreSoon.cancel();
  whileBusy(byId("admit"), admit);
});
onClick(form, {
  path: (index) => pickPath(Number(index)),
  offer: () => fill(offer).then(() => byId("admit").focus()),
});

watch(["hosts"], () => {
  const options = [...state.hosts]
    .filter(([address]) => !address.startsWith("fe80:"))
    .slice(0, MAX_OPTIONS)
    .map(([address, host]) => h("option", { value: address, label: switchName(host.dpid) }));
  render(byId("host-addresses"), options);
  if (!fields.src.value || !fields.dst.value) render(byId("outcome"), hint());
});

// A preview must not outlive a link that it crosses.
let liveLinks;
watch(["summary"], () => {
  if (state.summary?.links !== liveLinks && !form.hidden && frontier.length) exploreSoon();
  liveLinks = state.summary?.links;
});
