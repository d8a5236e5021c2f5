"""The files that a user's algorithm needs, so that it can run from another folder or machine."""

import ast
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path


def needed_files(script: Path, params: Iterable[object] = ()) -> tuple[list[Path], list[Path]]:
    """What a script needs from its own folder, itself included, and from the working folder.

    Those are the modules and packages that it imports, and the files that a string in the code or
    one of `params` names. The code is read and not run, so an import inside a function counts.
    Each path is relative to its folder.
    """
    folder, texts = script.parent, list(map(str, params))
    found, waiting = {Path(script.name)}, [Path(script.name)]
    while waiting:
        if (file := waiting.pop()).suffix == ".py":
            modules, strings = _imports_and_strings((folder / file).read_bytes())
            texts += strings
            new = {*_modules(folder, modules), *_named(folder, texts)} - found
            found |= new
            waiting += new
    return sorted(found), sorted(set(_named(Path(), texts)))


def _imports_and_strings(source: bytes) -> tuple[list[str], list[str]]:
    modules: list[str] = []
    strings: list[str] = []
    with suppress(SyntaxError, ValueError):  # loading the file will say what is wrong
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                modules += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                modules.append(node.module)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                strings.append(node.value)
    return modules, strings


def _modules(folder: Path, modules: list[str]) -> Iterator[Path]:
    for top in {module.partition(".")[0] for module in modules}:
        for file in (folder / f"{top}.py", *(folder / top).rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                yield file.relative_to(folder)


def _named(folder: Path, texts: list[str]) -> Iterator[Path]:
    """The files inside `folder` that one text names, or two as in `HERE / "data" / "q.npy"`."""
    names = {name for name in map(Path, texts) if not name.is_absolute() and ".." not in name.parts}
    # These two take any text, where the methods of `Path` raise for one that is too long.
    for parent in (Path(), *(name for name in names if os.path.isdir(folder / name))):
        yield from (parent / name for name in names if os.path.isfile(folder / parent / name))
