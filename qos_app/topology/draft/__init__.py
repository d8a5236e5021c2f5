"""What a reader has found, and the rules that make a network of it."""

from qos_app.topology.draft.draft import DEFAULTS, Announced, Draft, reverse

__all__ = ["DEFAULTS", "Announced", "Draft", "reverse"]
