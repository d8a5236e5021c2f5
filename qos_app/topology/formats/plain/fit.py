"""What a layout answers when it is asked whether a text is in that layout."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple


class Fit(IntEnum):
    UNLIKELY = 0  # used only if --format asks for it
    POSSIBLE = 1  # also named in a remark
    LIKELY = 2  # the text has the shape of this layout
    NETWORKX = 3  # an edge list that networkx could have written
    CERTAIN = 4


class Interpretation(NamedTuple):
    """Nothing goes into the draft until `read` is called."""

    fit: Fit
    read: Callable[[], None]
    # A remark to make if the text is read as an edge list instead.
    doubt: str = ""
