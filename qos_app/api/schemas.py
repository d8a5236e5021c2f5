"""The shapes of the API's answers, from which the OpenAPI spec is made."""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import ConfigDict, Field, with_config

# Before Python 3.12, pydantic cannot read the standard library's TypedDict.
from typing_extensions import NotRequired, TypedDict

from qos_app.flows.model.request import FlowRequest
from qos_app.flows.model.state import State
from qos_app.flows.model.trace import Outcome
from qos_app.network.abilities import Ability

T = TypeVar("T")

Dpid = Annotated[str, Field(description="16 hex digits", examples=["0000000000000001"])]
LinkName = Annotated[str, Field(examples=["0000000000000001:2-0000000000000002:2"])]
Time = Annotated[float, Field(description="Unix time, in seconds")]
Measured = Annotated[float | None, Field(description="Null while unmeasured")]


class Page(TypedDict, Generic[T]):
    items: list[T]
    next: Annotated[str | None, Field(description="The path of the next page, if there is one")]


class Endpoint(TypedDict):
    dpid: Dpid
    port: int


class Defence(TypedDict):
    kind: Annotated[str, Field(description="That of its event", examples=["host.claim_refused"])]
    detail: str


class SwitchPort(TypedDict):
    port: int
    name: str
    up: bool
    role: Annotated[str, Field(description="`edge`, `trunk`, or `probation` until it is known")]
    speed_mbps: Annotated[float | None, Field(description="As the switch reports it, if it does")]
    capacity_mbps: Annotated[float | None, Field(description="Outwards. Null if it is not known")]
    capacity_assumed: Annotated[bool, Field(description="Not set, so taken from the port's speed")]
    queues: Annotated[list[int], Field(description="Those that packets can be put in")]
    defences: Annotated[list[Defence], Field(description="Those that acted in the last minute")]


class SwitchError(TypedDict):
    time: Annotated[float, Field(description="Unix time of the latest")]
    detail: Annotated[str, Field(examples=["refused a rule: its flow table is full"])]
    count: int


class SwitchLack(TypedDict):
    ability: Annotated[str, Field(examples=[ability.value for ability in Ability])]
    consequence: str
    evidence: Annotated[str, Field(description="How the controller knows")]
    remedy: str
    worked_round: Annotated[bool, Field(description="If so, `qos doctor` does not count it")]


class Switch(TypedDict):
    dpid: Dpid
    name: Annotated[str | None, Field(description="From the topology file, like `lat` and `lon`")]
    lat: float | None
    lon: float | None
    control_rtt_ms: Measured
    make: Annotated[str, Field(description="`Open vSwitch`, `BOFUSS` or `other`")]
    description: Annotated[str, Field(description="Its hardware and software, in its own words")]
    checked: Annotated[bool, Field(description="With packets; if not, `lacks` rests on its word")]
    lacks: list[SwitchLack]
    meters: Annotated[bool, Field(description="Whether it can police a flow's bandwidth")]
    groups: Annotated[bool, Field(description="Whether it can fail over by itself")]
    avoided: Annotated[bool, Field(description="It misbehaved lately, so new paths go round it")]
    drained: Annotated[bool, Field(description="The operator has drained it as a whole")]
    lists_queues: Annotated[bool, Field(description="If not, its links' queues must be declared")]
    probes_return: Annotated[bool, Field(description="If not, its links cannot be measured")]
    errors: Annotated[list[SwitchError], Field(description="Sent in the last ten minutes")]
    ports: list[SwitchPort]


class Link(TypedDict):
    """One direction of a cable."""

    id: LinkName
    src: Endpoint
    dst: Endpoint
    delay_ms: Measured
    delay_p95_ms: Annotated[float | None, Field(description="Over the last minute")]
    base_delay_ms: Annotated[float | None, Field(description="The least of its recent probes")]
    jitter_ms: float
    loss: float
    utilization: float
    base_cost: float
    cost: Annotated[float, Field(description="`base_cost` times a factor that grows with load")]
    capacity_mbps: float
    capacity_assumed: Annotated[bool, Field(description="Not set, so taken from the port's speed")]
    line_rate_mbps: Annotated[float | None, Field(description="The fastest that it can send")]
    reserved_mbps: float
    drained: bool
    held_down_s: Annotated[
        float | None,
        Field(description="How much longer it is held down for failing often, if it is"),
    ]
    srlgs: Annotated[list[str], Field(description="Its cable's shared-risk link groups")]
    queues: Annotated[list[int], Field(description="Known to exist, from 0 (ordinary) to 4")]
    failed_queues: Annotated[list[int], Field(description="Listed or declared, but nothing passes")]
    has_priority: Annotated[bool, Field(description="Whether flows go before ordinary traffic")]
    mtu: Annotated[int | None, Field(description="Null until found; 1500 means at least that")]


class Host(Endpoint):
    mac: str
    vlan: Annotated[int | None, Field(description="Null if untagged")]
    addresses: list[str]


class Path(TypedDict):
    switches: list[Dpid]
    links: list[LinkName]
    delay_ms: Measured
    delay_p95_ms: Annotated[float | None, Field(description="The sum of the links' own")]
    worst_case_delay_ms: Annotated[
        float | None, Field(description="No packet takes longer. Null if none can be stated")
    ]
    worst_case_reaches: Annotated[
        Literal["receiver", "last_switch"] | None,
        Field(description="`receiver` if it covers the wait at the receiver's port"),
    ]
    has_priority: Annotated[bool, Field(description="Whether every link has the priority queue")]
    jitter_ms: Measured
    loss: Measured
    hops: int
    cost: Measured


Margin = Annotated[
    dict[str, float | None],
    Field(
        description="Each bound minus the present value; below zero, the bound is broken",
        examples=[{"delay_ms": 4.8}],
    ),
]


class Route(Path):
    status: Annotated[str, Field(description="The solver's word on the path", examples=["optimal"])]
    margin: Margin
    backup: Path | None


class Direction(Route):
    packets: int
    bytes: int
    rate_mbps: Annotated[float, Field(description="Offered at the ingress, before the meter")]
    dropped_packets: Annotated[int, Field(description="Of `packets`, those that the meter dropped")]
    missed_fragments: Annotated[
        int, Field(description="Seen lately between its ends. They show no port, and so miss it")
    ]
    delivered_packets: Annotated[int | None, Field(description="That left its last switch")]
    measured_loss: Annotated[
        float | None,
        Field(description="The recent share of packets that passed its meter and did not leave"),
    ]


class Preview(TypedDict):
    request: FlowRequest
    forward: Annotated[Route | None, Field(description="Null only with `id`, if it has no path")]
    reverse: Route | None
    moved: Annotated[list[str], Field(description="The flows that would move to make room")]
    displaced: Annotated[list[str], Field(description="Those that would lose their paths")]


class Event(TypedDict):
    time: Time
    kind: Annotated[str, Field(examples=["flow.moved"])]
    subject: Annotated[str, Field(description="The id of the flow, link, switch or host")]
    detail: str
    data: dict[str, Any]


class Flow(TypedDict):
    id: str
    state: State
    reason: Annotated[str | None, Field(description="What is wrong with it, if anything")]
    displaced_by: Annotated[str | None, Field(description="The flow that took its bandwidth")]
    protected: Annotated[bool, Field(description="Whether a backup is installed now")]
    created_at: Time
    request: FlowRequest
    burst_bytes: Annotated[int | None, Field(description="Of its meters, as asked for or chosen")]
    margin: Margin
    forward: Annotated[Direction | None, Field(description="Null while it has no path")]
    reverse: Direction | None
    history: NotRequired[Annotated[list[Event], Field(description="Oldest first; not in lists")]]


class ForeignRule(TypedDict):
    switch: Dpid
    table: int
    priority: int
    cookie: Annotated[str, Field(examples=["0x7"])]


class Trace(TypedDict):
    switches: Annotated[list[Dpid], Field(description="Those that the packet passed, in order")]
    links: list[LinkName]
    intended_switches: list[Dpid]
    as_intended: Annotated[bool, Field(description="Delivered on its path, by its own rules")]
    outcome: Annotated[Outcome, Field(description="What the last switch does with it")]
    detail: str
    foreign_rules: Annotated[
        list[ForeignRule], Field(description="Other applications' rules that took it")
    ]


class Traces(TypedDict):
    forward: Annotated[Trace | None, Field(description="Null while the flow has no path")]
    reverse: Trace | None


class DelaySample(TypedDict):
    time: Time
    forward_ms: Measured
    reverse_ms: Measured


class Fault(TypedDict):
    field: str
    detail: str


@with_config(ConfigDict(extra="allow"))
class Problem(TypedDict):
    """An error, as in RFC 9457."""

    title: str
    status: int
    reason: Annotated[str, Field(description="Stable", examples=["delay_unreachable"])]
    detail: Annotated[str, Field(examples=["The fastest path takes 31.2 ms; the bound is 25 ms."])]
    field: NotRequired[Annotated[str, Field(description="The first field at fault")]]
    port: NotRequired[Annotated[str, Field(description="The host's port that is too full")]]
    errors: NotRequired[list[Fault]]
    best: NotRequired[Annotated[dict[str, Any], Field(examples=[{"delay_ms": 31.2}])]]
    suggestion: NotRequired[
        Annotated[dict[str, Any], Field(description="The nearest request that can be met")]
    ]


class BatchResult(TypedDict):
    status: Annotated[int, Field(description="What the item would have got as a call of its own")]
    flow: NotRequired[Flow]
    problem: NotRequired[Problem]


class Reoptimized(TypedDict):
    moved: list[str]


class Health(TypedDict):
    status: Literal["ok"]
    role: Literal["leader", "standby"]
    ready: Annotated[bool, Field(description="It leads, and has finished starting")]
    leader: Annotated[str | None, Field(description="The leader's URL")]
    framework: str
    version: str


class Summary(TypedDict):
    switches: int
    links: int
    hosts: int
    flows: dict[State, int]
