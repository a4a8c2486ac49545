"""From the contents of a measured file to a cone-beam scan."""

from pathlib import Path
from typing import Any

import numpy as np

from lzoom_cli.io.measured.contents import Contents, unserved
from lzoom_cli.io.measured.mounting import LEAST_SHIFT_BINS
from lzoom_cli.io.measured.projections.arrange import arrange
from lzoom_cli.io.measured.stored import Stored
from lzoom_cli.modalities.ct.corrections.pictures.preparation import ConePreparation
from lzoom_cli.modalities.ct.setup import cone_geometry_of
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.scan import Scan
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.progress import Progress


def cone_scan(
    path: Path | str,
    contents: Contents,
    setup: Setup,
    fields: tuple[Stored | float | None, Stored | float | None],
    glance: bool,
    progress: Progress,
) -> Scan:
    """Its pictures stay in their files. `fields` are the flat and the dark."""
    mounting = contents.mounting
    exposures, upright = arrange(path, contents.data, fields, setup, mounting)
    geometry = cone_geometry_of(upright, *exposures.views.shape)
    if not geometry.is_circular:
        raise unserved("helical", "by --vectors, its source moves along z")
    moves_mm = 0.0 if mounting.offsets_mm is None else float(np.ptp(mounting.offsets_mm))
    if not setup.vectors and moves_mm > LEAST_SHIFT_BINS * geometry.fan.pitch_at_origin_mm:
        raise InputError(
            f"the sample moves across the beam by {moves_mm:.3g} mm between views, which no shift "
            "of a cone beam's pictures undoes; describe each view with `lzoom import --vectors`."
        )
    stated = next(iter(mounting.axis_bins), None) if setup.center is None else None
    if stated is not None and mounting.mirrored:
        stated = geometry.bins - 1 - stated
    part, found = ConePreparation(exposures, upright).part(stated, glance, progress)
    seeks_tilt = setup.geometry == Beam.CONE_FLAT and not isinstance(setup.detector_tilt, float)
    facts: dict[str, Any] = {
        **part.facts,
        "center_estimated": not (setup.vectors or isinstance(setup.center, float)),
        "tilt_estimated": seeks_tilt and not setup.vectors,
        "noise_estimated": setup.noise_sigma is None,
        **found,
    }
    center, tilt, noise = (
        " (estimated)" * facts[f"{name}_estimated"] for name in ("center", "tilt", "noise")
    )
    facts["description"] = (
        f"{facts['views']} views x {facts['rows']} rows x {facts['bins']} bins from "
        f"{facts['values']}, axis on bin {facts['center_bin']:.2f}{center}, tilt "
        f"{facts['detector_tilt_deg']:.2f} degrees{tilt}, noise {facts['noise_sigma']:.3g}{noise}"
    )
    return Scan([part.plane], [part].__getitem__, {}, facts, [part].__getitem__)
