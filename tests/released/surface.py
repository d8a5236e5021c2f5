"""The public surface of qos-app, as one line of text for each thing that a user can rely on.

At a release, `python -m tests.released.surface > tests/released/surface.txt` pins it. Python
members are pinned only if the manual names them.
"""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import typer

import qos_app
from qos_app.api.application import application
from qos_app.api.metrics import Metrics
from qos_app.cli import build_app
from qos_app.settings import Settings
from tests.simulation import Simulation

MODULES = (
    "qos_app",
    "qos_app.routing",
    "qos_app.topology",
    "qos_app.topology.generators",
    "qos_app.api.client",
    "qos_app.lab",
)
# These pass their `**options` on.
FORWARDED = {"Host.ping": "ping", "Host.start_iperf": "Iperf", "Host.stream": "Stream"}
REQUIRES = " requires "  # the one kind of line that may go, and may not come


def surface():
    simulation = Simulation("diamond").discover()
    try:
        return {
            *python_names(),
            *commands(typer.main.get_command(build_app()), "qos"),
            *settings(),
            *routes(simulation.node),
            *metrics(simulation),
        }
    finally:
        simulation.close()


def python_names():
    for module in map(import_module, MODULES):
        own = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        for name in getattr(module, "__all__", own):
            if not name.startswith("_"):
                yield from _described(f"python {module.__name__}.{name}", getattr(module, name))
    for algorithm in import_module("qos_app.routing").ALGORITHMS:
        yield f"algorithm {algorithm}"
    for method, name in FORWARDED.items():
        receiver = getattr(import_module("qos_app.lab.traffic"), name)
        for parameter in inspect.signature(receiver).parameters.values():
            if parameter.kind is parameter.KEYWORD_ONLY:
                yield f"python qos_app.lab.{method} takes {parameter.name}="
    for name in dir(import_module("qos_app.lab.prompt").Prompt):
        if name.startswith("do_"):
            yield f"prompt {name.removeprefix('do_')}"


def _described(name, value):
    yield name
    if inspect.isfunction(value) or inspect.ismethod(value):
        yield from _arguments(name, value)
    elif inspect.isclass(value):
        if value.__name__ in ("Client", "Lab", "Query", "SwitchTls"):  # users make only these
            yield from _arguments(name, value)
        for base in value.__mro__[1:-1]:
            if issubclass(base, Exception):
                yield f"{name} is {base.__name__}"
        for member in _members(value):
            yield from _described(f"{name}.{member}", getattr(value, member, None))


def _members(kind):
    names = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for base in kind.__mro__:
        if base.__module__.startswith("qos_app"):
            names.update(vars(base), re.findall(r"\bself\.(\w+)\b(?!\()", inspect.getsource(base)))
    return [name for name in names if not name.startswith("_")]


def _arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        yield f"{name} takes {parameter.name}="
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name} at {position}"
        if parameter.default is parameter.empty:
            yield f"{name}{REQUIRES}{parameter.name}"


def commands(command, name):
    yield f"command {name}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        is_argument = parameter in arguments
        flags = [*parameter.opts, *parameter.secondary_opts]
        for flag in [f"argument {arguments.index(parameter)}"] if is_argument else flags:
            yield f"command {name} takes {flag}"
            if parameter.required:
                yield f"command {name}{REQUIRES}{flag}"
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from commands(subcommand, f"{name} {word}")


def settings():
    for name, field in Settings.model_fields.items():
        yield f"setting QOS_{name.upper()}"
        if field.is_required():
            yield f"setting QOS_{name.upper()}{REQUIRES}a value"


def routes(service):
    with application(service, Settings(), local=True) as app:
        while not hasattr(app, "openapi"):
            app = app._app
        spec = app.openapi()
    for path, operations in spec["paths"].items():
        for method, operation in operations.items():
            name = f"route {method.upper()} {path}"
            yield name
            for parameter in operation.get("parameters", ()):
                yield f"{name} takes ?{parameter['name']}"
                if parameter["required"]:
                    yield f"{name}{REQUIRES}?{parameter['name']}"
            for content in operation.get("requestBody", {}).get("content", {}).values():
                yield from _fields(spec, content["schema"], f"{name} body ", is_input=True)
            for status, answer in operation["responses"].items():
                yield f"{name} answers {status}"
                # Errors all have one form, and 201 has that of 200.
                if status == "200" or (status, path) in (
                    ("201", "/v1/flows"),
                    ("409", "/v1/flows"),
                ):
                    for content in answer.get("content", {}).values():
                        yield from _fields(spec, content.get("schema", {}), f"{name} {status} ")


def _fields(spec, schema, name, is_input=False):
    if "$ref" in schema:
        schema = spec["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
        yield from _fields(spec, choice, name, is_input)
    if "items" in schema:
        yield from _fields(spec, schema["items"], f"{name}[]", is_input)
    for value in schema.get("enum", ()) if is_input else ():
        yield f"{name} may be {value}"
    for field, inner in schema.get("properties", {}).items():
        yield f"{name}.{field}"
        if is_input and field in schema.get("required", ()):
            yield f"{name}{REQUIRES}{field}"
        yield from _fields(spec, inner, f"{name}.{field}", is_input)


def metrics(simulation):
    counters = Metrics(simulation.node, "0")
    simulation.node.events.subscribe(counters.count)
    simulation.admit("s1", "s4")
    simulation.node.events.emit("flow.refused", "", "", reason="no_path")
    text = simulation.call(counters.render()).decode()
    for name, kind in re.findall(r"^# TYPE (qos_\w+) (\w+)", text, re.MULTILINE):
        yield f"metric {name} is a {kind}"
    for name, labels in re.findall(r"^(qos_\w+)\{(.*)\}", text, re.MULTILINE):
        for label in re.findall(r'(\w+)="', labels):
            yield f"metric {name} has the label {label}"


def _is_documented(line, words):
    kind, name = line.split()[:2]
    return kind not in ("python", "prompt") or words.issuperset(name.split("."))


if __name__ == "__main__":
    manual = Path(qos_app.__file__).parent.parent / "docs"
    words = {word for page in manual.rglob("*.md") for word in re.findall(r"\w+", page.read_text())}
    words.update(*(getattr(import_module(module), "__all__", ()) for module in MODULES))
    print(*sorted(line for line in surface() if _is_documented(line, words)), sep="\n")
