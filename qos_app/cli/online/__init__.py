"""The commands that run the controller, or talk to one that runs."""

import typer

from qos_app.cli.online import controller, doctor, flow, network, setup, trace, transfer


def register(app: typer.Typer) -> None:
    app.command()(controller.controller)

    flows = _group("Request, inspect and remove flows.", no_args_is_help=True)
    flows.command()(flow.add)
    flows.command("list")(flow.list_)
    flows.command()(flow.show)
    flows.command()(trace.trace)
    flows.command()(flow.rm)
    flows.command()(flow.reoptimize)
    flows.command()(transfer.export)
    flows.command("import")(transfer.import_)
    app.add_typer(flows, name="flow")

    links = _group("List the measured links, or set or drain one.")
    links.callback(invoke_without_command=True)(network.links)
    links.command("set")(network.set_)
    links.command()(network.drain)
    links.command()(network.undrain)
    links.command()(network.release)
    app.add_typer(links, name="links")

    app.command()(network.hosts)

    switches = _group("List the connected switches, drain one, or set up this machine's.")
    switches.callback(invoke_without_command=True)(network.switches)
    switches.command("drain")(network.drain_switch)
    switches.command("undrain")(network.undrain_switch)
    switches.command()(setup.setup)
    switches.command()(setup.shape)
    app.add_typer(switches, name="switches")

    app.command()(doctor.doctor)
    app.command()(network.events)


def _group(help: str, no_args_is_help: bool = False) -> typer.Typer:
    return typer.Typer(help=help, no_args_is_help=no_args_is_help, rich_markup_mode=None)
