"""The simulated scanner of each modality."""

from collections.abc import Callable
from typing import Any, NamedTuple

from lzoom_cli.modalities.ct import simulation as ct
from lzoom_cli.modalities.mri import simulation as mri
from lzoom_cli.modalities.pet import simulation as pet
from lzoom_cli.model.choices import Modality
from lzoom_cli.model.scan import Part
from lzoom_cli.settings.base import Settings
from lzoom_cli.settings.simulation import CtSimulation, MriSimulation, PetSimulation


class Simulator(NamedTuple):
    settings: type[Settings]
    simulate: Callable[..., Part]
    """Takes an `image`, the `settings` and the slice's `index`."""
    recorded: Callable[[Any], dict[str, Any]]
    """What the scan file keeps of the settings, beside the geometry."""


SIMULATORS = {
    Modality.CT: Simulator(CtSimulation, ct.simulate, ct.recorded),
    Modality.MRI: Simulator(MriSimulation, mri.simulate, mri.recorded),
    Modality.PET: Simulator(PetSimulation, pet.simulate, pet.recorded),
}
