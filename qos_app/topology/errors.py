"""Errors that name a file and a line, and the phrases that errors and remarks share."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# A line number, or words for a place in a format that has no lines to speak of.
Place = int | str


class TopologyError(ValueError):
    """A topology that cannot be found, read or written, or a node that is not in it."""


class FileError(Exception):
    """Something wrong in a file, found by code that does not know the file's name."""

    def __init__(self, cause: object, place: Place | None = None) -> None:
        super().__init__(cause)
        self.place = place


def describe(place: Place) -> str:
    return f"line {place}" if isinstance(place, int) else place


@contextmanager
def blame(file: object) -> Iterator[None]:
    """Turn what goes wrong with `file` into a TopologyError that names it."""
    try:
        yield
    except FileError as fault:
        where = "" if fault.place is None else f" {describe(fault.place)}"
        raise TopologyError(f"{file}{where}: {fault}") from None
    except OSError as error:
        raise TopologyError(f"{file}: {error.strerror or error}") from error


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message that offers the names nearest to `word`; empty if none is near."""
    folded = {name.casefold(): name for name in known}
    near = get_close_matches(word.casefold(), folded, n=3)
    return f"; did you mean {' or '.join(quote(folded[name]) for name in near)}?" if near else ""


def quote(value: object) -> str:
    """A value from a file, made safe and short enough to stand in a message."""
    text = str(value)
    shown = "".join(char if char.isprintable() else "?" for char in text[:60])
    return f'"{shown}..."' if len(text) > 60 else f'"{shown}"'


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def span(first: int, last: int) -> str:
    return f"line {first}" if first == last else f"lines {first}-{last}"


def listing(items: Collection[str], most: int = 50) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(list(items)[:most]) + more
