"""Bytes on disk to text and back, in the one place that knows about encodings and compression."""

import bz2
import codecs
import gzip
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from qos_app.topology import limits
from qos_app.topology.errors import FileError, quote

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
# Other code pages, read as Western European, give runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{3}|[A-Za-z][\xa1-\xac\xae-\xb4\xb6\xb8-\xbf\u0192\u02c6\u2020-\u2030][A-Za-z]"
)
_UTF8_LETTER = re.compile(rb"[A-Za-z][\xc3-\xc5][\x80-\xbf]|\xc3[\x80-\xbf][a-z]")
_UNPACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
_CHUNK = 2**24
_TOP = 2**16


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """The file's text with \\n for line ends. A guess at its encoding is added to `notes`."""
    return decode(read_bytes(path), encoding, notes)


def top_of(data: bytearray) -> str:
    """The start of a file, decoded well enough to tell its format."""
    start = data[:_TOP]
    text = start.decode(_marked_encoding(start) or "utf-8", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def decode(data: bytearray, encoding: str | None, notes: list[str]) -> str:
    text = _decode(data, encoding, notes).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:  # BRITE's C++ generator ends a line with one
        text = re.sub(r"(?<=[ -~])\0(?=[\r\n])", "", text, count=4)
    if "\0" in text:
        raise FileError("this is not a text file")
    if not text or text.isspace():
        raise FileError("the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_text(path: Path, pieces: Iterable[str], encoding: str = "utf-8") -> None:
    """Write beside the file and then rename, so that a failure leaves what was there."""
    if path.exists() and not path.is_file():  # a pipe or a terminal, which must not be replaced
        path.write_text("".join(pieces), encoding)
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial.open("w", encoding=encoding, newline="") as file:
            file.writelines(pieces)
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def lines(text: str, *, strip: bool = True) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number."""
    start = number = 0
    while start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        number += 1
        line = text[start:end]
        if line and not line.isspace():
            yield number, line.strip() if strip else line
        start = end + 1


def read_bytes(path: Path) -> bytearray:
    limits.check("bytes", path.stat().st_size)
    data = bytearray()
    with path.open("rb") as file:
        unpack = _UNPACKERS.get(file.peek(3)[:3])
        stream = unpack(file) if unpack else file
        try:
            # Pipes and compressed files do not tell their size beforehand.
            while chunk := stream.read(_CHUNK):
                data += chunk
                limits.check("bytes", len(data))
        except (EOFError, zlib.error):
            raise FileError("the compressed data is damaged or cut short") from None
    return data


def _decode(data: bytearray, encoding: str | None, notes: list[str]) -> str:
    if encoding := _marked_encoding(data) or encoding:
        return _decode_as(data, encoding)
    try:
        # Editors save as UTF-8 without changing an XML declaration, and other
        # encodings are almost never valid UTF-8 by chance, so this goes first.
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        position = error.start
    declared = _DECLARED.match(data)
    if declared and not declared[1].lower().startswith(b"utf"):
        return _decode_as(data, declared[1].decode())
    text = data.decode("cp1252", errors="replace")
    if _UTF8_LETTER.search(data) and b"\0" not in data:
        raise FileError(
            "this line is not UTF-8, though others are; retype it, or give --encoding", line
        )
    word = re.split(r"[\s,;\"<>]", text[max(position - 20, 0) : position])[-1]
    word += re.split(r"[\s,;\"<>]", text[position : position + 20])[0]
    if "\0" not in text and ("\ufffd" in text or _NOT_WESTERN.search(text)):
        raise FileError(
            "the text is neither UTF-8 nor Western European; "
            "save it as UTF-8, or name its code page, as in --encoding cp1251",
            line,
        )
    notes.append(
        f"line {line} is not UTF-8, so the file was read as Windows-1252; "
        f"if {quote(word)} is wrong, give --encoding"
    )
    return text


def _marked_encoding(data: bytearray) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 still shows: every other byte of ASCII text is zero.
    even, odd = data[:200:2], data[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def _decode_as(data: bytearray, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise FileError(f"there is no encoding {quote(encoding)}") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise FileError(f"the text is not valid {encoding}", line) from None
