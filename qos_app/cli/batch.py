"""`qos route --requests`: a file of requests in, a table of answers out."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from qos_app.cli.algorithms import one_run
from qos_app.cli.errors import Exit, Failure
from qos_app.cli.output import check_table_file, print_json, print_table, progress, remark
from qos_app.cli.query import (
    QueryOptions,
    TopologyOptions,
    as_document,
    assumptions,
    caveat,
    deciding,
    path_text,
)
from qos_app.flows.model.metrics import METRICS
from qos_app.routing import Graph, Query, Route, RoutingError, find_path, find_paths
from qos_app.routing.plugins.choice import AlgorithmChoice
from qos_app.topology.demands import pop_ends, read_requests
from qos_app.topology.errors import FileError, Place, blame, quote
from qos_app.topology.network import NodeFinder
from qos_app.topology.schema.fields import REQUEST
from qos_app.topology.text import write_csv, write_text

# The first three are named here only to fix their order.
_TOTALS = {name: METRICS[name].field for name in ("delay", "cost", "hops", *METRICS)}


class Request(NamedTuple):
    name: str
    src: str
    dst: str
    arguments: dict[str, Any]
    place: Place


def answer_requests(
    source: TopologyOptions,
    question: QueryOptions,
    choice: AlgorithmChoice,
    params: list[str] | None,
    file: Path,
    matrix: int | None,
    output: Path | None,
    as_json: bool,
) -> Exit:
    """A row's own values come before the flags. Nothing is written unless every row is sound."""
    if output:
        _check_output(output, file)
    network = source.load()
    nodes = NodeFinder(network)
    flags = {name: value for name, value in question.arguments(nodes).items() if value is not None}
    graph = Graph.from_networkx(network)
    with blame(file):
        requests = list(_read(file, source.encoding, matrix, nodes, flags))
        size = min(max(len(requests) // 100, 16), 2000)
        shares = [requests[start : start + size] for start in range(0, len(requests), size)]
        with one_run(choice, params, (x[1:3] for x in requests), question.seed) as algorithm:
            for request in requests:
                request.arguments.setdefault("algorithm", algorithm)
            answer = _answer_in_order if choice.code else _answer
            routes = [x for share in progress(shares, "Routing") for x in answer(graph, share)]
    answers = list(zip(requests, routes, strict=True))
    assumed = [assumptions(network, deciding(request.arguments)) for request in requests]

    if output.suffix.lower() == ".json" if output else as_json:
        document = [
            {"name": request.name, "src": request.src, "dst": request.dst}
            | as_document(route, basis)
            for (request, route), basis in zip(answers, assumed, strict=True)
        ]
        if output:
            with blame(output):
                write_text(output, [json.dumps(document, indent=2, ensure_ascii=False), "\n"])
        else:
            print_json(document)
    else:
        header = ["name", "src", "dst", "status", *_TOTALS.values(), "path"]
        rows = [
            [*request[:3], route.status, *map(route.totals.get, _TOTALS), path_text(route, network)]
            for request, route in answers
        ]
        if output:
            write_csv(output, [header, *rows])
        else:
            print_table(header, rows)

    statuses = [route.status for route in routes]
    counts = ", ".join(f"{statuses.count(status):,} {status}" for status in dict.fromkeys(statuses))
    remark(f"{counts}; written to {output}" if output else counts)
    if warning := caveat(network, {name: n for basis in assumed for name, n in basis.items()}):
        remark(warning)
    return Exit.UNDECIDED if "unknown" in statuses else Exit.DONE


def _check_output(output: Path, requests: Path) -> None:
    check_table_file(output)
    if output.resolve() == requests.resolve():
        raise Failure(f"{output}: the answers would replace the requests")


def _read(
    file: Path, encoding: str | None, matrix: int | None, nodes: NodeFinder, flags: dict[str, Any]
) -> Iterator[Request]:
    notes: list[str] = []
    records = read_requests(file, REQUEST, nodes.network, encoding, notes, matrix)
    ignored: dict[str, None] = {}
    for number, (place, values) in enumerate(records, 1):
        src, dst = pop_ends(values, nodes, place)
        name = values.pop("name", str(number))
        arguments = flags | {"bounds": dict(flags["bounds"])}
        for key, value in values.items():
            if key.startswith("max_"):  # also max_METRIC, for a metric of the topology's own
                arguments["bounds"][key.removeprefix("max_")] = value
            elif key in ("bandwidth", "minimize", "algorithm"):
                arguments[key] = value
            else:
                ignored[quote(key)] = None
        yield Request(name, src, dst, arguments, place)
    if ignored:
        notes.append(f"ignored {', '.join(ignored)}")
    if notes:
        remark(f"{file}: {'; '.join(notes)}")


def _answer(graph: Graph, requests: list[Request]) -> list[Route]:
    """On all cores, unless a knob is set that a batch lacks, or a faulty row has to be found."""
    if requests[0].arguments.keys().isdisjoint(("epsilon", "k", "seed")):
        with suppress(RoutingError):
            return find_paths(graph, [Query(r.src, r.dst, **r.arguments) for r in requests])
    return _answer_in_order(graph, requests)


def _answer_in_order(graph: Graph, requests: list[Request]) -> list[Route]:
    return [_answer_one(graph, request) for request in requests]


def _answer_one(graph: Graph, request: Request) -> Route:
    try:
        return find_path(graph, request.src, request.dst, **request.arguments)
    except RoutingError as error:
        raise FileError(error, request.place) from None
