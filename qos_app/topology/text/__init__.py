"""Bytes to text, text to rows of cells, and back."""

from qos_app.topology.text.encoding import lines, read_text, write_text
from qos_app.topology.text.spreadsheet import write_csv

__all__ = ["lines", "read_text", "write_csv", "write_text"]
