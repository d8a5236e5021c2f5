"""What the controller needs from a store: durable text records and the sole right to write them."""

from collections.abc import Awaitable, Mapping
from typing import NamedTuple, Protocol

# The version of the records' layout, which README.md here describes. Older records are read as
# they are, and the store is marked as this version's before any is written.
FORMAT_VERSION = 3


class StoreError(Exception):
    """The store cannot be used. The message names the store, the cause and what to do."""


def check_format(store: str, version: object) -> None:
    """Refuse records that this version would misread."""
    if version in range(1, FORMAT_VERSION + 1):
        return
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StoreError(
            f"{store} was written by a newer qos-app (format {version}; this one reads up to "
            f"{FORMAT_VERSION}) and was left untouched; upgrade qos-app, or restore a backup"
        )
    raise damaged(store, "its format version is missing or invalid")


def damaged(store: str, cause: object) -> StoreError:
    return StoreError(
        f"{store} is damaged ({cause}) and was left untouched; "
        "restore a backup, or set QOS_STATE to a new place to start empty"
    )


class Leader(NamedTuple):
    url: str
    # Grows with every change of leader, and is sent to the switches to fence off earlier ones.
    # None where the store admits only one controller.
    generation: int | None


class Store(Protocol):
    """All methods belong to the event loop's thread, and none blocks it."""

    @property
    def leader(self) -> Leader | None:
        """Who leads now, this controller included, as far as is known."""

    async def lead(self) -> Leader:
        """Wait until this controller leads. May be called again after `deposed`.

        An outage is waited out. StoreError means that the records are of no use to this version.
        """

    async def deposed(self) -> None:
        """Wait until this controller can no longer be sure that it leads."""

    async def load(self) -> dict[str, str]:
        """Every record in the order of the keys, once queued writes have finished."""

    def write(self, key: str, value: str | None) -> Awaitable[None]:
        """Queue a record, or its removal. The result says when it is durable, or StoreError.

        Writes take effect in the order of the calls, whether or not anyone awaits them.
        """

    def write_all(self, changes: Mapping[str, str | None]) -> Awaitable[None]:
        """As `write`, for up to 127 records of which all take effect or none does."""

    async def close(self) -> None:
        """Finish queued writes and give up the lead, within a second."""
