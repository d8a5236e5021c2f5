"""`qos controller`."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def controller(
    config: Annotated[Path | None, _option("FILE", "A YAML file of settings.")] = None,
    topology: Annotated[
        str | None, _option("TOPOLOGY", "Names, costs and capacities for what is discovered.")
    ] = None,
    state: Annotated[str | None, _option("STORE", "A SQLite file, or etcd://HOST:PORT.")] = None,
    api_host: Annotated[str | None, _option("HOST", "The API's address (127.0.0.1).")] = None,
    api_port: Annotated[int | None, _option("PORT", "The API's port (8080).")] = None,
    api_url: Annotated[
        str | None, _option("URL", "Where standbys send callers while this controller leads.")
    ] = None,
    openflow_host: Annotated[
        str | None, _option("HOST", "The address for switches (127.0.0.1).")
    ] = None,
    openflow_port: Annotated[
        int | None, _option("PORT", "The port for switches (6653 and 6633).")
    ] = None,
    log_level: Annotated[str | None, _option("LEVEL", "debug, info, warning or error.")] = None,
) -> None:
    """Run the controller, on os-ken.

    Flags win over QOS_* variables, and those over the config file. Tokens have no flag, because
    other users can read a command line: set QOS_API_TOKEN.
    """
    flags = dict(locals())
    given = {f"QOS_{name.upper()}": str(flag) for name, flag in flags.items() if flag is not None}
    # A new interpreter takes this one's place, so that the command line's libraries do not stay in
    # memory. The original words follow only so that `ps` shows them.
    command = [sys.executable, "-m", "qos_app.controller", *sys.argv]
    os.execve(sys.executable, command, os.environ | given)
