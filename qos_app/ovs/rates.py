"""The rates of shaped ports, as the controller is told them and as they are withdrawn.

An output is a link, known by its id, or a host port, known as DPID:PORT.
"""

from typing import Any

Json = dict[str, Any]


def outputs(switches: list[Json], links: list[Json]) -> dict[str, Json]:
    """Each live output, as the API shows it."""
    host_ports = {
        f"{switch['dpid']}:{port['port']}": port
        for switch in switches
        for port in switch["ports"]
        if port["role"] == "edge" and "capacity_mbps" in port  # an older controller has none
    }
    return host_ports | {link["id"]: link for link in links}


def api_path(output: str) -> str:
    if _is_link(output):
        return f"/v1/links/{output}"
    dpid, port = output.split(":")
    return f"/v1/switches/{dpid}/ports/{port}"


class ToldRates:
    """`note` maps an output to the rate that was told, and to the operator's capacity before it."""

    def __init__(self, note: Json | None, live: dict[str, Json]) -> None:
        self.note = dict(note or {})
        self._live = live

    def tell(self, output: str, rate_mbps: float) -> Json:
        """The PATCH for a live output. A lower capacity that the operator has set is kept."""
        shown, patch = self._live[output], {}
        present, (ours, operators) = shown["capacity_mbps"], self.note.get(output, (None, None))
        if present != ours or shown["capacity_assumed"]:
            operators = None if shown["capacity_assumed"] else present
        self.note[output] = [rate_mbps, operators]
        wanted = min(rate_mbps, operators or rate_mbps)
        if present != wanted or shown["capacity_assumed"]:
            patch["capacity_mbps"] = wanted
        if shown.get("line_rate_mbps", rate_mbps) != rate_mbps:
            patch["line_rate_mbps"] = rate_mbps
        return patch

    def withdraw(self, output: str) -> Json:
        """The PATCH that takes back what was told, apart from what the operator has set since."""
        ours, operators = self.note.pop(output)
        patch = {"capacity_mbps": operators}
        if _is_link(output):
            patch["line_rate_mbps"] = None
        if shown := self._live.get(output):
            return {name: value for name, value in patch.items() if shown.get(name) == ours}
        return patch


def _is_link(output: str) -> bool:
    return "-" in output
