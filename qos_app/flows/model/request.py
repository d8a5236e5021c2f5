"""What a caller asks for. One model gives validation, the OpenAPI spec and the stored form."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
)

from qos_app.flows.model.burst import MAX_BURST_BYTES, default_burst_bytes
from qos_app.flows.model.metrics import BOUNDED, METRICS
from qos_app.flows.model.selector import (
    SCTP,
    UDP,
    Selector,
    address_or_prefix,
    allows_ranges,
    host_address,
    port_or_range,
    ports_of,
)
from qos_app.flows.model.service import DELAY_BOUNDED, GUARANTEED, RESERVED, UNMETERED, ServiceClass
from qos_app.network.ids import DPID_PATTERN, LINK_PATTERN, LinkId
from qos_app.routing.names import ALGORITHMS, NAME_PATTERN

FLOW_ID_PATTERN = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": UDP, "sctp": SCTP}
ICMPV6 = 58
_BOUND_FIELDS = [(metric.name, metric.bound_field) for metric in BOUNDED]


def _in_seconds(unix_time: float) -> float:
    if unix_time > 1e11:
        raise ValueError("that is thousands of years away; give Unix seconds, not milliseconds")
    return unix_time


Address = Annotated[str, Field(max_length=45), AfterValidator(host_address)]
End = Annotated[str, Field(max_length=49), AfterValidator(address_or_prefix)]
Dpid = Annotated[str, Field(pattern=f"^{DPID_PATTERN}$"), AfterValidator(str.lower)]
Link = Annotated[
    str, Field(pattern=f"^{LINK_PATTERN}$"), AfterValidator(lambda text: str(LinkId.parse(text)))
]
Amount = Annotated[float, Field(ge=0, le=1e9, allow_inf_nan=False)]
UnixTime = Annotated[float, Field(ge=0, allow_inf_nan=False), AfterValidator(_in_seconds)]
_PORTS = [
    {"type": "integer", "minimum": 1, "maximum": 65535},
    {"type": "string", "pattern": "^[0-9]{1,5}-[0-9]{1,5}$", "examples": ["16384-32767"]},
]
L4Port = Annotated[int | str, PlainValidator(port_or_range), WithJsonSchema({"anyOf": _PORTS})]

# Any name is well formed, so that a stored flow opens though its algorithm is no longer installed.
_NAMES = [{"type": "string", "enum": list(ALGORITHMS)}, {"type": "string", "pattern": NAME_PATTERN}]
Algorithm = Annotated[str, Field(pattern=NAME_PATTERN), WithJsonSchema({"anyOf": _NAMES})]

if TYPE_CHECKING:
    MetricName = str
else:
    MetricName = Literal[tuple(METRICS)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class Match(_Strict):
    """Which packets between the two ends belong to the flow. Empty means all untagged ones."""

    protocol: Literal["icmp", "tcp", "udp", "sctp"] | None = None
    src_port: L4Port | None = None
    dst_port: L4Port | None = None
    dscp: int | None = Field(
        default=None, ge=0, le=63, description="As the sender marked the packet"
    )
    vlan: int | None = Field(
        default=None, ge=0, le=4094, description="Both ends' VLAN; 0 is untagged"
    )

    @field_validator("src_port", "dst_port")
    @classmethod
    def _needs_protocol(cls, port: object, info: ValidationInfo) -> object:
        if port and info.data.get("protocol", "tcp") in (None, "icmp"):
            raise ValueError("a port needs protocol tcp, udp or sctp")
        return port


class FlowRequest(_Strict):
    """A flow between two hosts or sites. Bounds are inclusive and hold for each direction."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "src": "10.0.0.1",
                    "dst": "10.0.0.4",
                    "name": "voice",
                    "match": {"protocol": "udp", "dst_port": 5004},
                    "max_delay_ms": 25,
                    "bandwidth_mbps": 5,
                }
            ]
        }
    )

    src: End = Field(description="An IPv4 or IPv6 address; with `src_gateway`, also a prefix")
    dst: End = Field(description="Likewise, and of the same family")
    src_gateway: Address | None = Field(
        None, validate_default=True, description="The router behind which `src` lies"
    )
    dst_gateway: Address | None = Field(
        None, validate_default=True, description="The router behind which `dst` lies"
    )
    name: str | None = Field(None, max_length=200, description="A label for people")
    match: Match = Match()
    max_delay_ms: Amount | None = Field(None, description="One-way delay between the end switches")
    max_jitter_ms: Amount | None = Field(None, description="The sum of the links' jitter")
    max_loss: float | None = Field(None, ge=0, le=1, description="The fraction of packets lost")
    max_hops: int | None = Field(None, ge=0, le=10**6, description="Links between switches")
    bandwidth_mbps: float | None = Field(
        None, ge=0, le=4e6, description="Reserved on every link, and enforced by a meter"
    )
    burst_bytes: int | None = Field(
        None, ge=64, le=MAX_BURST_BYTES, description="The meter's burst; chosen if left out"
    )
    guarantee: bool = Field(False, description="Admit only if the worst case is inside the bound")
    minimize: MetricName = "cost"
    algorithm: Algorithm = "auto"
    bidirectional: bool = True
    protect: bool = Field(False, description="Also install a backup path inside the bounds")
    avoid_switches: list[Dpid] = Field([], max_length=256)
    avoid_links: list[Link] = Field([], max_length=256, description="Avoided in both directions")
    via: list[Dpid] = Field([], max_length=8, description="Switches to pass through, in order")
    diversity: Literal["link", "node", "srlg"] = Field(
        "link", description="What the backup must not share: a cable, a switch or a risk group"
    )
    priority: int = Field(0, ge=0, le=7, description="A higher one may displace a lower")
    starts_at: UnixTime | None = Field(None, description="It holds nothing until then")
    ends_at: UnixTime | None = Field(None, description="It is removed then")

    @field_validator("dst")
    @classmethod
    def _pairs_with_src(cls, dst: str, info: ValidationInfo) -> str:
        src = info.data.get("src")
        if src == dst:
            raise ValueError("dst is the same as src")
        if src and (":" in src) != (":" in dst):
            raise ValueError("src and dst must both be IPv4 or both be IPv6")
        return dst

    @field_validator("src_gateway", "dst_gateway")
    @classmethod
    def _leads_to_its_end(cls, gateway: str | None, info: ValidationInfo) -> str | None:
        end, known = str(info.field_name).removesuffix("_gateway"), info.data
        if gateway is None and "/" in known.get(end, ""):
            raise ValueError(f"{end} is a prefix; give the address of the router in front of it")
        if end == "dst" and known.keys() >= {"src", "dst", "src_gateway"}:
            near, far = known["src_gateway"] or known["src"], gateway or known["dst"]
            if near == far:
                raise ValueError(f"both ends are at {far}, so no packet would cross the network")
        return gateway

    @field_validator("match")
    @classmethod
    def _has_a_precedence(cls, match: Match, info: ValidationInfo) -> Match:
        has_range = isinstance(match.src_port, str) or isinstance(match.dst_port, str)
        if has_range and not allows_ranges(info.data.get("src", ""), info.data.get("dst", "")):
            raise ValueError(
                "with a range of ports, an IPv6 prefix's length must be a multiple of 4"
            )
        return match

    @field_validator("burst_bytes")
    @classmethod
    def _needs_bandwidth(cls, burst_bytes: int | None, info: ValidationInfo) -> int | None:
        if burst_bytes and not info.data.get("bandwidth_mbps", True):
            raise ValueError("only a flow with bandwidth_mbps has a meter, and so a burst")
        return burst_bytes

    @field_validator("guarantee")
    @classmethod
    def _needs_a_bucket_and_a_bound(cls, guarantee: bool, info: ValidationInfo) -> bool:
        known = info.data
        if guarantee and (
            not known.get("bandwidth_mbps", 1) or known.get("max_delay_ms", 0) is None
        ):
            raise ValueError("a guarantee needs bandwidth_mbps and max_delay_ms")
        return guarantee

    @field_validator("diversity")
    @classmethod
    def _can_be_had(cls, diversity: str, info: ValidationInfo) -> str:
        if diversity != "link" and not info.data.get("protect", True):
            raise ValueError("diversity is about the backup, and so needs protect")
        if diversity == "node" and info.data.get("via"):
            raise ValueError("both paths would pass the switches in via")
        return diversity

    @field_validator("ends_at")
    @classmethod
    def _follows_the_start(cls, ends_at: float | None, info: ValidationInfo) -> float | None:
        starts_at = info.data.get("starts_at")
        if ends_at is not None and starts_at is not None and ends_at <= starts_at:
            raise ValueError("ends_at must be after starts_at")
        return ends_at

    def starts_after(self, now: float) -> bool:
        return self.starts_at is not None and self.starts_at > now

    def has_ended(self, now: float) -> bool:
        return self.ends_at is not None and self.ends_at <= now

    def describe_start(self) -> str:
        return time.strftime("it starts at %Y-%m-%d %H:%M:%S UTC", time.gmtime(self.starts_at))

    def unprotected(self) -> "FlowRequest":
        return self.model_copy(update={"protect": False, "diversity": "link"})

    @property
    def meter_burst_bytes(self) -> int:
        """The burst that is asked for or else chosen; 0 without a meter."""
        if not self.bandwidth_mbps:
            return 0
        return self.burst_bytes or default_burst_bytes(
            self.bandwidth_mbps, self.match.protocol, self.max_delay_ms is not None, self.guarantee
        )

    @property
    def rate_bps(self) -> int:
        """Reservations are whole numbers, so that what is released is exactly what was taken."""
        return max(1, round(self.bandwidth_mbps * 1e6)) if self.bandwidth_mbps else 0

    @property
    def service(self) -> ServiceClass:
        if not self.bandwidth_mbps:
            return UNMETERED
        if self.max_delay_ms is None:
            return RESERVED
        return GUARANTEED if self.guarantee else DELAY_BOUNDED

    def bounds(self) -> dict[str, float]:
        values = vars(self)
        return {name: values[field] for name, field in _BOUND_FIELDS if values[field] is not None}

    def selectors(self) -> tuple[Selector, ...]:
        """The forward direction and, for a two-way flow, the reverse."""
        match = self.match
        protocol = PROTOCOLS[match.protocol] if match.protocol else None
        if match.protocol == "icmp" and ":" in self.src:
            protocol = ICMPV6
        details = (
            protocol,
            ports_of(match.src_port),
            ports_of(match.dst_port),
            match.dscp,
            match.vlan or None,
        )
        forward = Selector(self.src, self.dst, *details, self.src_gateway, self.dst_gateway)
        return (forward, forward.reverse()) if self.bidirectional else (forward,)


def check_terms(fields: Mapping[str, object]) -> None:
    """Raise `ValueError`, in one line, unless these fields and two ends would make a request."""
    try:
        FlowRequest.model_validate({"src": "10.0.0.1", "dst": "10.0.0.2", **fields})
    except ValidationError as error:
        fault = error.errors()[0]
        raise ValueError(": ".join([*map(str, fault["loc"][:1]), fault["msg"]])) from None
