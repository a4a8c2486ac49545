"""The source files that a module's code can depend on, found without running or compiling them."""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

# Python's own parser would take longer than loading the compiled kernels does.
_IMPORT = re.compile(r"^ *(?:from ([\w.]+) )?import (\([^)]*\)|.+)", re.MULTILINE)
_COMMENT = re.compile(r"#.*")


@cache
def source_hashes(module: str, file: Path) -> dict[str, str]:
    """The SHA-256 of a module, and of all in its package that it imports, however indirectly.

    A process reads each file once, so the answer still describes the code that it loaded if the
    files are then replaced.
    """
    root = file.parents[module.count(".") + (file.stem == "__init__")]
    hashes, waiting = {}, [(module, file)]
    while waiting:
        name, path = waiting.pop()
        if name not in hashes:
            hashes[name], imported = _read(name, path)
            waiting += [(each, found) for each in imported if (found := _find(each, root))]
    return hashes


@cache
def _read(module: str, file: Path) -> tuple[str, set[str]]:
    """A file's hash, and the dotted names that it imports from its own top-level package."""
    content = file.read_bytes()
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    names = _imported(content.decode(errors="replace"), package)
    own = {name for name in names if name.partition(".")[0] == module.partition(".")[0]}
    return hashlib.sha256(content).hexdigest(), own


def _imported(source: str, package: str) -> Iterator[str]:
    for origin, listed in _IMPORT.findall(_COMMENT.sub("", source)):
        names = re.findall(r"[\w.]+", listed)
        if origin:
            origin = resolve_name(origin, package)
            yield origin
            names = [f"{origin}.{name}" for name in names]
        yield from names


@cache
def _find(name: str, root: Path) -> Path | None:
    """None if the name is not a module's, but a function's, say."""
    stem = root.joinpath(*name.split("."))
    return next(filter(Path.is_file, [Path(f"{stem}.py"), stem / "__init__.py"]), None)
