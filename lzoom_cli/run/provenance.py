"""What every output says of how it was made. It holds no paths: they carry patients' names."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from operator import getitem
from typing import Any

from lzoom_cli.model.image import Record
from lzoom_cli.model.scan import NO_LENGTHS
from lzoom_cli.model.stack import Stack
from lzoom_cli.util.hashing import hash_of
from lzoom_cli.util.version import __version__


def make_record(command: str, settings: Mapping[str, Any], seed: int | None, digest: str) -> Record:
    return {
        "version": __version__,
        "command": command,
        "settings": {key: value for key, value in settings.items() if value is not None},
        "seed": seed,
        "data_sha256": digest,
    }


def sources_of(record: Record) -> Iterator[Record]:
    """Of a scan that `simulate` changed: the records of the scans before it, the latest first."""
    while isinstance(source := record.get("source"), Mapping):
        yield (record := source)


def is_measured(record: Record) -> bool:
    return [record, *sources_of(record)][-1].get("command") != "simulate"


def has_lengths(scan: Stack[Any]) -> bool:
    """Whether its millimetres are real. Older imports show only that they had no pitch."""
    made = [each.get("settings", {}) for each in (scan.record, *sources_of(scan.record))]
    lacks_pitch = made[-1].get("geometry") == "parallel" and "pitch" not in made[-1]
    return not (lacks_pitch or any(each.get(NO_LENGTHS) for each in (scan.facts, *made)))


def digest_of(*stacks: Stack[Any]) -> str:
    """The SHA-256 of the slices that a run reads: their values, geometry, positions and study."""
    slices = (map(stack.raw or stack.load, range(len(stack))) for stack in stacks)
    return hash_of([hash_of(item) for item in chain(*slices)])


def joined(stacks: Sequence[Any]) -> Any:
    """Scans or volumes end to end, with the record of what their makings have in common."""
    places = [(stack, index) for stack in stacks for index in range(len(stack))]
    planes, records = [stack.planes[i] for stack, i in places], [stack.record for stack in stacks]
    record, facts = records[0], stacks[0].facts
    if any(other != record for other in records):
        shared, facts = _common(records), {}
        settings = _common([each.get("settings", {}) for each in records])
        command, digest = shared.get("command"), shared.get("data_sha256") or hash_of(records)
        record = make_record(command, settings, shared.get("seed"), digest) if command else {}
    return type(stacks[0])(planes, lambda index: getitem(*places[index]), record, facts)


def _common(tables: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {key: v for key, v in tables[0].items() if all(t.get(key) == v for t in tables)}
