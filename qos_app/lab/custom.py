"""A Mininet Topo as a network, chosen as `mn --custom FILE --topo NAME,ARGS` chooses it."""

import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

import networkx as nx
from mininet import topo as built_in
from mininet import topolib
from mininet.net import Mininet
from mininet.topo import Topo
from mininet.util import splitArgs

from qos_app.topology.draft import Draft
from qos_app.topology.errors import FileError, blame, quote
from qos_app.topology.files import checked
from qos_app.topology.formats import mininet as habits
from qos_app.topology.schema.fields import HOST

_MININETS_OWN = {
    "minimal": built_in.MinimalTopo,
    "linear": built_in.LinearTopo,
    "reversed": built_in.SingleSwitchReversedTopo,
    "single": built_in.SingleSwitchTopo,
    "tree": topolib.TreeTopo,
    "torus": topolib.TorusTopo,
}
# What only says how Mininet would build the thing, which here is the lab's business.
_MACHINERY = ("cls", "isSwitch", "use_htb", "protocols")


def load_topo(script: Path | None, topo: str | None) -> nx.MultiDiGraph:
    """Run `script`, and build the Topo that `topo` names. Hosts are nodes with the role "host"."""
    source = script or f"--topo {topo}"
    with blame(source):
        code = script.read_bytes() if script else b""
        with _running(script):
            name, built = _build(code, script, topo)
        return checked(_as_network(built, name), source)


def _build(code: bytes, script: Path | None, topo: str | None) -> tuple[str, Topo]:
    # Under this name, the script's `if __name__ == "__main__"` does not run.
    scope: dict[str, Any] = {"__name__": "custom", "__file__": str(script)}
    exec(compile(code, str(script), "exec"), scope)
    classes = {
        name: value
        for name, value in scope.items()
        if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == "custom"
    }
    own: Mapping[str, Callable[..., Any]] = scope.get("topos") or classes
    if topo is None and len(own) != 1:
        if not own:
            raise FileError(
                "it defines no subclass of mininet.topo.Topo, and no `topos`; to get its network, "
                "run it against the controller, and then `qos topology export FILE`"
            )
        raise FileError(f"choose one with --topo: {', '.join(own)}")
    name, arguments, keywords = splitArgs(topo or next(iter(own)))
    known = {
        **_MININETS_OWN,
        **{key.lower(): kind for key, kind in classes.items()},
        **classes,
        **own,
    }
    if name not in known:
        raise FileError(
            f"there is no topo {quote(name)}; there are {', '.join([*own, *_MININETS_OWN])}"
        )
    built = known[name](*arguments, **keywords)
    if not isinstance(built, Topo):
        raise FileError(f"{quote(name)} gives a {type(built).__name__}, and no Topo")
    return name, built


@contextmanager
def _running(script: Path | None) -> Iterator[None]:
    """What the script raises is blamed on its line. What it prints is no part of a result."""

    def refuse(*_: object, **__: object) -> None:
        raise RuntimeError(
            'the script starts Mininet itself; put that under `if __name__ == "__main__":`'
        )

    path = [str(script.resolve().parent), *sys.path] if script else sys.path
    try:
        with (
            patch.object(Mininet, "__init__", refuse),
            patch.object(sys, "path", path),
            patch.object(sys, "argv", [str(script)]),
            redirect_stdout(sys.stderr),
        ):
            yield
    except FileError:
        raise
    except SyntaxError as error:
        raise FileError(f"not valid Python 3: {error.msg}", error.lineno) from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(script)]
        raise FileError(f"{type(error).__name__}: {error}", lines[-1] if lines else None) from None


def _as_network(topo: Topo, name: str) -> nx.MultiDiGraph:
    draft = Draft(Path(name), labelled=False, about={"name": name, "format": "mininet"})
    habits.use_own_units(draft)
    draft.fallbacks["delay"] = 0.0  # Mininet delays no link unless it is told to
    for node in topo.nodes():
        options = _options(topo.nodeInfo(node))
        role = {} if topo.isSwitch(node) else {"role": HOST}
        draft.add_node(habits.node(options, draft) | role | {"id": node}, f"node {quote(node)}")
    _number_switches(draft)
    for _, _, options in topo.links(sort=False, withInfo=True):
        place = f"link {options['node1']}-{options['node2']}"
        record = _options(options)
        for end in "12":  # where Mininet also takes a host's addresses
            node = draft.nodes.get(options[f"node{end}"], {})
            if node.get("role") == HOST:
                record[f"params{end}"] = parameters = dict(record.get(f"params{end}") or {})
                given = {"ip": parameters.pop("ip", None), "mac": record.pop(f"addr{end}", None)}
                node |= {key: value for key, value in given.items() if value and key not in node}
        draft.add_link(habits.link(record, draft), place)
    return draft.build()


def _options(given: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in given.items() if key not in _MACHINERY}


def _number_switches(draft: Draft) -> None:
    """As in Mininet, a switch's dpid is the first number in its name, if that is still free."""
    taken = {values.get("dpid") for values in draft.nodes.values()} | {0}
    for node, values in draft.nodes.items():
        if values.get("role") != HOST and "dpid" not in values:
            number = re.search(r"\d{1,18}", node)
            if number and int(number[0]) not in taken:
                taken.add(values.setdefault("dpid", int(number[0])))
            else:
                draft.note("gave free dpids to switches whose names have no number of their own")
