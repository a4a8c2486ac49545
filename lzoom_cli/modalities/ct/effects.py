"""Giving a measured scan the blur and beam hardening that `import` is told of."""

from collections.abc import Callable
from dataclasses import replace

from lzoom_cli.modalities.ct.acquisition import Ct
from lzoom_cli.modalities.ct.calibrate.hardening import fit_hardening
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.motion.moving import Moving
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.scan import Part, Scan
from lzoom_cli.settings.geometry import Effects


def with_effects(scan: Scan, given: Effects, telling: Callable[[], int]) -> Scan:
    """`auto` is fitted once, on the part that `telling` names."""
    if not given.given():
        return scan
    if given.beam_hardening == "auto":
        plain = _stated(scan[telling()], replace(given, beam_hardening=0.0))
        still = (
            plain.acquisition.still if isinstance(plain.acquisition, Moving) else plain.acquisition
        )
        given = replace(given, beam_hardening=fit_hardening(replace(plain, acquisition=still)))
    stated = scan.loading(lambda index: _stated(scan[index], given))
    facts = {
        "blur_mm": given.blur,
        "focal_spot_mm": given.focal_spot,
        "beam_hardening": given.beam_hardening,
    }
    facts = {name: value for name, value in facts.items() if value is not None}
    words = "".join(
        f", {name.removesuffix('_mm').replace('_', ' ')} {value:g}" for name, value in facts.items()
    )
    return replace(
        stated, facts={**scan.facts, **facts, "description": scan.facts["description"] + words}
    )


def _stated(part: Part, given: Effects) -> Part:
    acquisition = part.acquisition
    if isinstance(acquisition, Moving):
        still = _stated(replace(part, acquisition=acquisition.still), given).acquisition
        assert isinstance(still, Ct)
        return replace(part, acquisition=replace(acquisition, still=still))
    if not isinstance(acquisition, Ct | Cone):
        raise InputError(f"it is a scan of {acquisition.modality}, and those flags are CT's.")
    fan = acquisition.geometry.fan if isinstance(acquisition, Cone) else acquisition.geometry
    return replace(
        part, acquisition=replace(acquisition, physics=acquisition.physics.stated(given, fan))
    )
