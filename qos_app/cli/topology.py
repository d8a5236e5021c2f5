"""`qos topology`: show, list, convert, draw and export networks."""

from pathlib import Path
from typing import Annotated

import typer

from qos_app.cli import options
from qos_app.cli.errors import Exit, Failure
from qos_app.cli.online.export import export
from qos_app.cli.output import cell, print_json, print_table, remark
from qos_app.cli.query import (
    EXITS,
    QueryOptions,
    TopologyOptions,
    caveat,
    grouped_options,
    with_unit,
)
from qos_app.cli.route import ask
from qos_app.routing.plugins.choice import choose


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        no_args_is_help=True,
        rich_markup_mode=None,
        help="Show, list, convert, draw and export networks.",
    )
    group.command()(grouped_options(show))
    group.command("list")(list_names)
    group.command()(grouped_options(convert))
    group.command()(grouped_options(draw))
    group.command()(export)
    app.add_typer(group, name="topology")


def show(
    source: TopologyOptions,
    nodes: Annotated[bool, typer.Option("--nodes", help="List the nodes.")] = False,
    links: Annotated[bool, typer.Option("--links", help="List the links.")] = False,
    as_json: options.Json = False,
) -> None:
    """Say what a topology holds, as it was read."""
    from qos_app.topology import summary

    network = source.load()
    facts = summary.summarise(network)
    node_rows = summary.node_rows(network) if nodes else []
    link_rows = summary.link_rows(network) if links else []
    if as_json:
        lists = {"node_list": node_rows, "link_list": link_rows}
        print_json(facts | {key: rows for key, rows in lists.items() if rows})
        return
    typer.echo(": ".join(filter(None, [facts["name"], facts["description"]])))
    typer.echo(
        f"format      {facts['format']}\n"
        f"nodes       {facts['nodes']:,} ({facts['located_nodes']:,} with coordinates)\n"
        f"links       {facts['links']:,} ({facts['parallel_links']:,} parallel, "
        f"{facts['one_way_links']:,} one-way)\n"
        f"components  {facts['components']:,}"
    )
    if facts["metrics"]:
        typer.echo()
        figures = ["min", "median", "max"]
        spreads = [
            [name, *(with_unit(name, spread[figure]) for figure in figures)]
            for name, spread in facts["metrics"].items()
        ]
        print_table(["metric", *figures], spreads, right=figures)
    if node_rows:
        typer.echo()
        print_table(list(node_rows[0]), [list(row.values()) for row in node_rows])
    if link_rows:
        typer.echo()
        metrics = list(facts["metrics"])
        rows = [
            [row["src"], "<->" if row["two_way"] else "->", row["dst"], row["key"]]
            + [with_unit(name, row[name]) for name in metrics]
            for row in link_rows
        ]
        print_table(["src", "", "dst", "key", *metrics], rows, right=metrics)


def list_names(
    text: Annotated[
        str | None, typer.Argument(metavar="TEXT", help="List every name that holds this.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the samples and the named real networks."""
    from qos_app.topology import catalog, summary

    named = catalog.samples() | catalog.topohub_networks()
    if text is None and not as_json:
        shown = catalog.samples()
    else:
        shown = {name: path for name, path in named.items() if (text or "").lower() in name.lower()}
    if not shown:
        raise Failure(f'no name holds "{text}"', Exit.REFUSED)
    entries = [summary.catalog_entry(name, path) for name, path in shown.items()]
    if as_json:
        print_json(entries)
        return
    print_table(list(entries[0]), [list(entry.values()) for entry in entries])
    if text is None:
        typer.echo()
        rows = [
            [f"{group}/", sum(name.startswith(f"{group}/") for name in named), description]
            for group, description in catalog.GROUPS.items()
        ]
        print_table(["group", "networks", "description"], rows)
        typer.echo("\n`qos topology list topozoo` lists a group.")


def convert(
    source: TopologyOptions,
    output: Annotated[
        Path, typer.Argument(metavar="OUTPUT", help="A .yaml, .json, .graphml, .gml or .csv file.")
    ],
) -> None:
    """Write a topology in another format, with every value filled in."""
    from qos_app.topology import save_topology

    if output.resolve() == Path(source.topology).resolve():
        raise Failure(f"{output} is the file being read; choose another name")
    save_topology(source.load(), output)
    remark(f"Wrote {output}")


def draw(
    source: TopologyOptions,
    question: QueryOptions,
    src: Annotated[
        str | None, typer.Argument(metavar="SRC", help="Mark the best path from this node...")
    ] = None,
    dst: Annotated[str | None, typer.Argument(metavar="DST", help="...to this one.")] = None,
    algorithm: options.Algorithm = "auto",
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .png, .svg or .pdf file. [default: NAME.png]"
        ),
    ] = None,
) -> None:
    """Draw a map, with the best path from SRC to DST on it.

    Example: qos topology draw topozoo/Abilene Seattle Atlanta -o abilene.png
    """
    from qos_app.topology.draw import check_file, map_figure, save

    if dst is None and (src is not None or question != QueryOptions()):
        raise Failure("to draw a route, give both SRC and DST")
    output = output or Path(f"{Path(source.topology or source.custom or 'topology').stem}.png")
    check_file(output)
    network = source.load()
    edges, caption = [], ""
    if src is not None and dst is not None:
        route, why_not = ask(network, src, dst, question, choose(algorithm))
        if not route.found:
            raise Failure(why_not["detail"], EXITS[route.status])
        if warning := caveat(network, question.assumptions(network)):
            remark(warning)
        edges, status = route.edges, route.status + ", on assumed values" * bool(warning)
        caption = (
            f"{route.nodes[0]} to {route.nodes[-1]}: {with_unit('delay', route.totals['delay'])}, "
            f"cost {cell(route.totals['cost'])} ({status})"
        )
    save(map_figure(network, edges, caption), output)
    remark(f"Wrote {output}")
