// The chosen flow: its values against its bounds, its paths, its delay over time and its history.

import { call } from "./api.js";
import { delayChart } from "./charts.js";
import { byId, h, render, whileBusy } from "./dom.js";
import { eventItem } from "./feed.js";
import { lacksPriority, marginTone, statePill, worse } from "./flows.js";
import { count, date, mbps, METRICS, ms, number } from "./format.js";
import { chooseFlow, flowPath, pathText, state, watch } from "./state.js";
import { refreshFlows } from "./sync.js";
import { traceResult } from "./trace.js";

const panel = byId("detail");
const drawDelay = delayChart(byId("delay-chart"));

function packets({ src, dst, bidirectional, match }) {
  const end = (address, port) => (port ? `${address} port ${port}` : address);
  const arrow = bidirectional ? "↔" : "→";
  const more = [
    match.protocol,
    match.vlan && `VLAN ${match.vlan}`,
    match.dscp !== null && `DSCP ${match.dscp}`,
  ];
  return [end(src, match.src_port), arrow, end(dst, match.dst_port), ...more.filter(Boolean)].join(
    " ",
  );
}

function terms({ id, request, burst_bytes: burst }) {
  return [
    `Id ${id}`,
    request.priority && `priority ${request.priority}`,
    burst && `burst ${count(burst)} bytes`,
    request.diversity !== "link" && `${request.diversity} diversity`,
    request.src_gateway && `from behind ${request.src_gateway}`,
    request.dst_gateway && `to behind ${request.dst_gateway}`,
    request.starts_at && `starts ${date(request.starts_at)}`,
    request.ends_at && `ends ${date(request.ends_at)}`,
  ]
    .filter(Boolean)
    .join(", ");
}

function values({ request, forward, reverse }) {
  const directions = [forward, reverse].filter(Boolean);
  const row = (label, cell, limit = "") =>
    h("tr", {}, h("th", { scope: "row" }, label), directions.map(cell), h("td", {}, limit));
  const plain = (name, show) => (direction) => h("td", {}, show(direction[name]));
  const [delay, ...bounded] = Object.entries(METRICS).map(([name, { label, show }]) => {
    const bound = request[`max_${name}`];
    if (bound === null) return row(label, plain(name, show));
    const tone = (direction) => marginTone(direction.margin[name], bound);
    return row(
      label,
      (each) => h("td", { class: tone(each) }, show(each[name])),
      `≤ ${show(bound)}`,
    );
  });
  const heads = ["Forward", reverse && "Reverse", "Asked"].filter(Boolean);
  return h(
    "table",
    { class: "facts" },
    h(
      "tr",
      {},
      h("td", {}),
      heads.map((head) => h("th", { scope: "col" }, head)),
    ),
    delay,
    row("Delay, 95%", plain("delay_p95_ms", ms)),
    row("Worst case", plain("worst_case_delay_ms", ms), request.guarantee ? "guaranteed" : ""),
    bounded,
    row("Cost", plain("cost", number)),
    row(
      "Rate",
      plain("rate_mbps", mbps),
      request.bandwidth_mbps ? mbps(request.bandwidth_mbps) : "",
    ),
    row("Packets", plain("packets", count)),
    request.bandwidth_mbps ? row("Dropped", plain("dropped_packets", count)) : null,
    row("Delivered", plain("delivered_packets", count)),
    row("Measured loss", plain("measured_loss", METRICS.loss.show)),
  );
}

function paths({ forward, reverse }) {
  const section = (kind, title, path) =>
    h(
      "div",
      { "data-key": title },
      h("h3", { class: `key ${kind}` }, title, " ", h("small", {}, ms(path.delay_ms))),
      h("p", { class: kind }, pathText(path)),
    );
  const differs = (there, back) => back && `${back.switches.toReversed()}` !== `${there?.switches}`;
  return [
    section("path", "Path", forward),
    differs(forward, reverse) && section("path", "Return path", reverse),
    forward.backup && section("backup", "Backup", forward.backup),
    differs(forward.backup, reverse?.backup) && section("backup", "Return backup", reverse.backup),
  ];
}

function facts(flow) {
  if (flow.gone)
    return h("p", { class: "notice" }, "There is no such flow. It may have been removed.");
  return [
    h(
      "p",
      {},
      statePill(flow),
      " ",
      packets(flow.request),
      h("br", {}),
      h("small", {}, terms(flow)),
    ),
    flow.reason && h("p", { class: `notice ${flow.state}` }, flow.reason),
    lacksPriority(flow) &&
      h("p", { class: "notice degraded" }, "A link on its path has no priority queue."),
    flow.forward && [values(flow), paths(flow)],
  ];
}

watch(["flowId"], () => {
  const leaving = !state.flowId && !panel.hidden;
  panel.hidden = !state.flowId;
  byId("request").hidden = !panel.hidden;
  byId("detail-note").textContent = "";
  render(byId("trace-result"));
  if (leaving) byId("request").elements.src.focus();
  else if (!byId("flows").contains(document.activeElement)) panel.focus();
});

watch(["flow"], () => {
  const { flow, flowId, delays } = state;
  byId("detail-title").textContent = flow?.request?.name || flowId;
  render(byId("detail-facts"), flow && facts(flow));
  const worstCase = flow?.forward ? worse(flow, "worst_case_delay_ms") : null;
  drawDelay(flow?.id ? delays : [], worstCase, flow?.request?.max_delay_ms ?? null);
  const history = (flow?.history ?? []).toReversed();
  render(
    byId("history"),
    history.map((event) => eventItem(event, event.kind.replace("flow.", ""), event.detail)),
  );
});

function onPress(id, work) {
  byId(id).addEventListener("click", () =>
    whileBusy(byId(id), async () => {
      byId("detail-note").textContent = (await work().catch((error) => error.message)) ?? "";
      refreshFlows();
    }),
  );
}

onPress("reoptimize", async () => {
  const { moved } = await call("POST", "/v1/flows/reoptimize", { ids: [state.flowId] });
  return moved.length ? "It has moved to a better path." : "There is no better path.";
});

onPress("trace", async () => {
  const { flowId } = state;
  const result = await call("POST", `${flowPath(flowId)}/trace`, {});
  if (flowId !== state.flowId) return;
  render(byId("trace-result"), traceResult(result));
  byId("trace-result").scrollIntoView();
});

onPress("remove", async () => {
  if (!confirm(`Remove ${byId("detail-title").textContent}? Its traffic loses its guarantees.`))
    return;
  await call("DELETE", flowPath(state.flowId));
  chooseFlow(null);
});

byId("detail-close").addEventListener("click", () => chooseFlow(null));
addEventListener("keydown", ({ key, defaultPrevented }) => {
  if (key === "Escape" && state.flowId && !defaultPrevented) chooseFlow(null);
});
