"""Files that people take for topologies and that cannot be read, each refused as what it is."""

import re
import shlex
from pathlib import Path

from qos_app.topology.errors import FileError

_PICTURE = "a picture, not a text file"
_BY_FIRST_BYTES = {
    b"PK\x03\x04": "an archive, or a workbook but no .xlsx; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old Office file or a locked workbook; save the sheet as CSV or .xlsx",
    b"%PDF": "a PDF document",
    b"\x89PNG": _PICTURE,
    b"\xff\xd8\xff": _PICTURE,
    b"GIF8": _PICTURE,
    b"\x93NUMPY": "a NumPy array; write it with numpy.savetxt",
    b"MATLAB 5": "a MATLAB workspace; write the matrix as CSV",
    b"SQLite format": "a database; export the links as CSV",
    b"\xd4\xc3\xb2\xa1": "a packet capture",
    b"\xfd7zXZ": "compressed with xz; unpack it",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
} | dict.fromkeys(
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
    "a Python pickle, which can run code; load it yourself, and pass it to save_topology",
)
_PYTHON = (
    r"^(?:from [\w.]+ import |import [\w.]+(?:, *[\w.]+)*(?: as \w+)?$|(?:class|def) \w+ *\(.*:)"
)
_BY_CONTENT = {
    r"\A\s*<(?:!doctype html|html)": "a web page; download the raw file",
    r"\A\s*(?:<\?xml[^>]*>\s*)?<svg": "a picture",
    r'\A\s*\{\s*"cells"': "a Jupyter notebook",
    r"\A#!.*\b(?:ba|z)?sh\b": "a shell script",
    r"^\s*(?:set \w+ \[new Simulator\]|\$ns_? duplex-link)": "an ns-2 script",
    r"^#include\s*[<\"]|^(?:package|import) [\w.*]+;": "source code",
    r"^\s*network \w+\s*\{": "an OMNeT++ network description",
    r"\A<number of (?:zones|nodes)>": "a TNTP road network; keep only its table of links",
    r"^p (?:sp|max|min|edge) \d+ \d+$": "a DIMACS graph; keep only its lines of arcs",
    r"^node n\d+ \{": "a CORE or IMUNES scenario",
    r"^\d+ @\S+ .*-> *[<{]": "a Rocketfuel router map; give latencies.intra or weights.intra",
}


def refuse_binary(data: bytearray) -> None:
    for start, kind in _BY_FIRST_BYTES.items():
        if data.startswith(start):
            raise FileError(f"this is {kind}")


def refuse_text(path: Path, top: str) -> None:
    if path.suffix.lower() == ".py" or re.search(_PYTHON, top, re.MULTILINE):
        raise FileError(
            "this is a Python script, which is run only when asked; "
            f"for a Mininet Topo, give --custom {shlex.quote(str(path))} --topo NAME"
        )
    for pattern, kind in _BY_CONTENT.items():
        if re.search(pattern, top, re.MULTILINE | re.IGNORECASE):
            raise FileError(f"this is {kind}")
