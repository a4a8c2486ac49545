"""What every output says of how it was made. It holds no paths: they carry patients' names."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

from lzoom_cli import __version__
from lzoom_cli.model.image import Record, Stack
from lzoom_cli.util.hashing import hash_of


def make_record(command: str, settings: Mapping[str, Any], seed: int, digest: str) -> Record:
    return {
        "version": __version__,
        "command": command,
        "settings": {key: value for key, value in settings.items() if value is not None},
        "seed": seed,
        "data_sha256": digest,
    }


def digest_of(*stacks: Stack[Any]) -> str:
    """The SHA-256 of the slices that a run reads: their values, geometry, positions and study."""
    slices = (map(stack.raw or stack.load, range(len(stack))) for stack in stacks)
    return hash_of([hash_of(item) for item in chain(*slices)])
