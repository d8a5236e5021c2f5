"""Settings: flags first, then `QOS_*` variables, then the file that `QOS_CONFIG` names."""

import difflib
import ipaddress
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FilePath,
    SecretStr,
    ValidationError,
    model_validator,
)

from qos_app.routing.names import ALGORITHMS, NAME_PATTERN
from qos_app.routing.plugins.context import parse_params

PREFIX = "QOS_"

TcpPort = Annotated[int, Field(ge=1, le=65535)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Split = BeforeValidator(
    lambda v: str(v).replace(",", " ").split() if isinstance(v, str | int) else v
)
Names = Annotated[tuple[str, ...], _Split]
Queues = Annotated[tuple[Annotated[int, Field(ge=0, le=4)], ...], _Split]


class SettingsError(ValueError):
    """A setting is unknown, malformed or unsafe."""


def _default_state() -> str:
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return str(Path(home) / "qos-app" / "state.sqlite")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _named_functions(given: object) -> object:
    """No file is opened here: one that has gone must not keep a controller from starting."""
    if isinstance(given, str):
        entries = (text.partition("=") for text in re.split(r",(?=\s*[\w.-]+=)", given))
        given = {name.strip(): where.strip() for name, _, where in entries}
    for name, where in given.items() if isinstance(given, dict) else ():
        if not re.match(NAME_PATTERN, str(name)) or not re.fullmatch(r".+:[\w.]+", str(where)):
            raise ValueError(f'"{name}": write NAME=FILE.py:FUNCTION or NAME=MODULE:FUNCTION')
        if name in ALGORITHMS:
            raise ValueError(f"{name} is the name of a built-in algorithm")
    return given


def _from_json(given: object) -> object:
    return json.loads(given) if isinstance(given, str) else given


def _params(given: object) -> object:
    is_list = isinstance(given, str) and not given.startswith("{")
    return parse_params(str(given).split(",")) if is_list else _from_json(given)


class Settings(BaseModel):
    """Every setting, as docs/reference/settings.md describes them."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    api_host: str = "127.0.0.1"
    api_port: TcpPort = 8080
    api_fd: int | None = Field(None, ge=3)
    api_url: str | None = None
    api_allowed_hosts: Names = ()
    api_token: SecretStr | None = None
    api_read_token: SecretStr | None = None
    api_tls_cert: FilePath | None = None
    api_tls_key: FilePath | None = None

    openflow_host: str = "127.0.0.1"
    openflow_port: TcpPort = 6653
    openflow_tls_cert: FilePath | None = None
    openflow_tls_key: FilePath | None = None
    openflow_tls_ca: FilePath | None = None

    topology: str | None = None
    listed_links_only: bool = False
    state: str = Field(default_factory=_default_state)
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], BeforeValidator(lambda v: str(v).lower())
    ] = "info"

    probe_interval_s: float = Field(0.2, ge=0.02, le=10)
    probe_budget_per_s: Positive = 1500
    link_damping_half_life_s: float = Field(30, ge=0, le=86_400)
    reference_bandwidth_mbps: Positive = 100_000
    priority_queue: int = Field(1, ge=0, lt=2**32 - 1)
    link_queues: Queues | None = None
    meter_base: int = Field(1000, ge=1, lt=2**31)

    host_answer_s: float = Field(0.6, ge=0.1, le=10)
    max_hosts: int = Field(100_000, ge=1)
    max_hosts_per_port: int = Field(256, ge=1)
    max_addresses_per_port: int = Field(1024, ge=1)

    max_flows: int = Field(50_000, ge=1)
    max_pending: int = Field(4096, ge=1)
    max_body_bytes: int = Field(1 << 20, ge=1024)
    solver_time_limit_s: Positive = 2.0
    algorithms: Annotated[dict[str, str], BeforeValidator(_named_functions)] = {}
    algorithm_params: Annotated[dict[str, Any], BeforeValidator(_params)] = {}
    algorithm_pairs: Annotated[list[tuple[str, str]], BeforeValidator(_from_json)] = []
    algorithm_seed: int = 1
    algorithm_fallback: bool = True

    @model_validator(mode="after")
    def _refuse_unsafe(self) -> "Settings":
        if self.api_fd is None and not is_loopback(self.api_host) and not self.api_token:
            raise ValueError(f"the API will not listen on {self.api_host} without QOS_API_TOKEN")
        if self.api_read_token and not self.api_token:
            raise ValueError("QOS_API_READ_TOKEN protects nothing without QOS_API_TOKEN")
        if self.listed_links_only and not self.topology:
            raise ValueError("QOS_LISTED_LINKS_ONLY needs the list: set QOS_TOPOLOGY")
        for side in ("api", "openflow"):
            cert, key = getattr(self, f"{side}_tls_cert"), getattr(self, f"{side}_tls_key")
            if bool(cert) != bool(key) or (side == "openflow" and self.openflow_tls_ca and not key):
                name = f"{PREFIX}{side.upper()}_TLS"
                raise ValueError(f"half a TLS configuration: set both {name}_CERT and {name}_KEY")
        return self


def load_settings(environ: Mapping[str, str] = os.environ, **flags: Any) -> Settings:
    """Read and check the settings. `flags` that are None were not given."""
    config = flags.pop("config", None) or environ.get(f"{PREFIX}CONFIG")
    values, places = _read_file(Path(config)) if config else ({}, {})
    for variable, value in environ.items():
        name = variable.removeprefix(PREFIX).lower()
        if not variable.startswith(PREFIX) or not value:
            continue
        if name in Settings.model_fields:
            values[name], places[name] = value, variable
        elif meant := _closest(name):  # other tools may share the prefix; only typos are refused
            raise SettingsError(
                f"{variable} is not a setting; did you mean {PREFIX}{meant.upper()}?"
            )
    for name, value in flags.items():
        if value is not None:
            values[name], places[name] = value, f"{PREFIX}{name.upper()}"
    try:
        return Settings(**values)
    except ValidationError as error:
        faults = (_describe(fault, places) for fault in error.errors())
        raise SettingsError("; ".join(faults)) from None


def _read_file(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """The file's values, and for each the words that say where it stands."""
    try:
        data = path.read_bytes()
        values = yaml.safe_load(data) or {}
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    except yaml.reader.ReaderError:
        raise SettingsError(f"{path}: not UTF-8 text; save the file as UTF-8") from None
    except yaml.YAMLError as error:
        # The parser's own message quotes the line, which may hold a token.
        mark = getattr(error, "problem_mark", None)
        raise SettingsError(f"{path}{f' line {mark.line + 1}' if mark else ''}: not YAML") from None
    if not isinstance(values, dict):
        raise SettingsError(f"{path}: write one `name: value` a line, such as `api_port: 8080`")
    entries = getattr(yaml.compose(data, yaml.SafeLoader), "value", ()) or ()
    lines = {key.value: f" line {key.start_mark.line + 1}" for key, _ in entries}
    places = {name: f"{path}{lines.get(name, '')}: {name}" for name in values}
    for name in values.keys() - Settings.model_fields.keys():
        meant = _closest(str(name).lower().removeprefix(PREFIX.lower()))
        hint = f"; did you mean {meant}?" if meant else ""
        raise SettingsError(f"{places[name]} is not a setting{hint}")
    return values, places


def _closest(name: str) -> str | None:
    return next(iter(difflib.get_close_matches(name, Settings.model_fields, 1, 0.85)), None)


def _describe(fault: Mapping[str, Any], places: Mapping[str, str]) -> str:
    message = str(fault["msg"]).removeprefix("Value error, ")
    return f"{places[fault['loc'][0]]}: {message}" if fault["loc"] else message
