"""The remarks that account for whatever a file held and the network does not."""

import re
from collections.abc import Collection, Iterable, Iterator

from qos_app.topology.errors import listing, quote
from qos_app.topology.schema.columns import ColumnSpec, named
from qos_app.topology.schema.values import is_amount
from qos_app.topology.schema.vocabulary import KeyUsage, Vocabulary

# What the name or the unit of an unused column has in it, if it may be one of these values.
_LIKENESS = {
    "jitter": r"jit",
    "loss": r"loss|drop|err|%",
    "capacity": r"bw|band|cap|bps|bit|rate|speed|through",
    "delay": r"rtt|delay|lat|ping|time|(?:\b|_|\d)[mun]s\b",
    "distance": r"km|dist|len",
    "cost": r"cost|weight|metric",
}
_SERIAL = re.compile(r"(?:id|index|number|port|_no)$", re.IGNORECASE)


def on_usage(
    links: KeyUsage, nodes: KeyUsage, vocabulary: Vocabulary, assumed: Collection[str]
) -> Iterator[str]:
    if guesses := [f"{quote(key)} as {name}" for key, name in links.guessed.items()]:
        yield f"read {listing(guesses)}"
    if links.unused:
        entries = list(_candidates(links.unused.items(), assumed))
        advice = f" (to use them, give {vocabulary.flag(*entries)})" if entries else ""
        yield f"did not use the links' {listing(list(map(quote, links.unused)))}{advice}"
    if nodes.unused:
        yield f"did not use the nodes' {listing(list(map(quote, nodes.unused)))}"


def _candidates(
    unused: Iterable[tuple[str, object]], assumed: Collection[str]
) -> Iterator[ColumnSpec]:
    """For the values that were assumed, the unused columns that are most like them."""
    amounts = {k: f"{k} {v}" for k, v in unused if is_amount(v) and not _SERIAL.search(k)}
    wanted = [name for name in _LIKENESS if ("delay" if name == "distance" else name) in assumed]
    found = False
    for name in wanted:
        for key, text in amounts.items():
            if re.search(_LIKENESS[name], text, re.IGNORECASE):
                del amounts[key]
                found = True
                yield named(name, key)
                break
    if amounts and not found:
        for name in [name for name in ("delay", "capacity", "cost") if name in assumed][:1]:
            yield named(name, next(iter(amounts)))
