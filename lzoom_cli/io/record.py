"""What every output says of how it was made. It holds no paths: they carry patients' names."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lzoom_cli import __version__
from lzoom_cli.core.image import Image, Record
from lzoom_cli.core.motion.moving import Moving
from lzoom_cli.core.scan import Scan


def make_record(command: str, settings: Mapping[str, Any], seed: int, digest: str) -> Record:
    return {
        "version": __version__,
        "command": command,
        "settings": {key: value for key, value in settings.items() if value is not None},
        "seed": seed,
        "data_sha256": digest,
    }


def digest_of(*sources: Iterable[Scan | Image]) -> str:
    """The SHA-256 of the measurements, motion and pixels that a run reads, slice after slice."""
    digest = hashlib.sha256()
    for source in sources:
        for item in source:
            values = item.pixels if isinstance(item, Image) else item.likelihood.data
            digest.update(np.ascontiguousarray(values).data)
            if isinstance(item, Scan) and isinstance(item.acquisition, Moving):
                digest.update(np.ascontiguousarray(item.acquisition.motion.fields_mm).data)
    return digest.hexdigest()
