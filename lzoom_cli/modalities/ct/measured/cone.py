"""A cone beam's exposures as the one part of a scan. Its projections stay in their files."""

from dataclasses import replace

from lzoom_cli.modalities.ct.calibrate.feed import shown_feed_mm
from lzoom_cli.modalities.ct.calibrate.header import Stated, aligned_setup
from lzoom_cli.modalities.ct.calibrate.small_views import small_views
from lzoom_cli.modalities.ct.cone.acquisition import Cone
from lzoom_cli.modalities.ct.cone.geometry import ConeGeometry
from lzoom_cli.modalities.ct.preprocess.exposures import Exposures
from lzoom_cli.modalities.ct.preprocess.pipeline import preprocess
from lzoom_cli.modalities.ct.preprocess.report import Reporter
from lzoom_cli.modalities.ct.setup import measured_geometry, sorted_cone_geometry
from lzoom_cli.model.choices import Values
from lzoom_cli.model.errors import Finding, note
from lzoom_cli.model.image import Placement, Plane, Record
from lzoom_cli.model.scan import Part
from lzoom_cli.model.units import Units
from lzoom_cli.settings.measured import Setup
from lzoom_cli.util.progress import Progress


def cone_part(
    exposures: Exposures,
    setup: Setup,
    geometry: ConeGeometry,
    stated: Stated,
    glance: bool,
    progress: Progress,
) -> tuple[Part, Record]:
    """The scan, and what was found. A `glance` reads few views, and only describes it.

    `geometry` is that of `setup`, before anything is estimated. It and the views are sorted.
    """
    fan = geometry.fan if setup.vectors else measured_geometry(setup, geometry.views, geometry.bins)
    reporter = Reporter()
    found = preprocess(
        exposures, fan, setup, reporter, cone=geometry, glance=glance, progress=progress
    )
    noise, facts = found.noise, dict[str, object]()
    assert noise is not None
    if not glance:
        found.tally.report(reporter, exposures.names)
        facts |= found.tally.facts
    if not setup.vectors:
        views = small_views(found.summary, fan, found.tally.offsets, found.pattern)
        if feed_mm := shown_feed_mm(setup, views):
            size = f"the scan is a helix, which moves by about {feed_mm:g} mm a turn"
            Finding("feed", size, "it is taken so; `lzoom import --feed` states it").warned().say()
            setup = replace(setup, feed=feed_mm)
        aligned, verdicts = aligned_setup(
            setup, views, stated, found.reference_row, geometry.is_helical or bool(feed_mm)
        )
        geometry = sorted_cone_geometry(aligned, *geometry.shape)
        if verdicts:
            facts["header"] = verdicts
    if not glance:
        found = found.without_rings(geometry.axis_bins, setup, reporter)
    if sigma := setup.noise_sigma:
        projections = found.projections(sigma**-2, photons=False)
    else:
        sigma = noise.sigma * noise.sharing**0.5
        projections = found.projections(noise.gain / noise.sharing, noise.photons)
    return Part(Cone(geometry), projections, _plane(geometry), Units.of_ct(setup.mu_water)), {
        "values": str(Values.COUNTS if found.response.counts else Values.LINE_INTEGRALS),
        "noise_sigma": float(f"{sigma:.4g}"),
        "reference_slice": found.reference_row,
        **facts,
    }


def _plane(geometry: ConeGeometry) -> Plane:
    grid, pitch_mm = geometry.field_grid(), geometry.fan.pitch_at_origin_mm
    if grid.pixel_mm > 1.001 * pitch_mm:
        note(
            f"the default grid has voxels of {grid.pixel_mm:.3g} mm, coarser than the pitch at "
            f"the axis ({pitch_mm:.3g} mm); `lzoom zoom` gives the finer detail."
        )
    return Plane(grid, Placement(thickness_mm=grid.spacing_mm[0]))
