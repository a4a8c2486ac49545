"""Images that give no position, laid on a scan or on another image. What is assumed is said."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lzoom_cli.io.bare import in_order_of, is_bare, lacks_pixel_size
from lzoom_cli.io.faults import naming
from lzoom_cli.model.alignment import Alignment
from lzoom_cli.model.choices import CtUnits
from lzoom_cli.model.depth import deep_plane
from lzoom_cli.model.errors import InputError, warn
from lzoom_cli.model.grid import Box, Grid, Vector, as_shape
from lzoom_cli.model.image import HU, PER_MM, UNKNOWN, Image, Plane, check_finite
from lzoom_cli.model.resample import area_mean
from lzoom_cli.model.scan import Scan
from lzoom_cli.model.units import plain_ct_units
from lzoom_cli.model.volume import Volume
from lzoom_cli.tasks import layout

_LIKE, _UNLIKE = 0.3, 0.7
"""Shares of the direct image's variance that an image leaves unexplained."""


def is_unplaced(images: Volume, scan: Plane) -> bool:
    """Whether it is a bare array, or NIfTI with a placeholder that the scan does not share."""
    if is_bare(images):
        return True
    plane = images.plane
    alignment = Alignment.of(plane, scan.placement)
    if images.facts.get("position_from") == "pixel sizes only":
        return alignment != Alignment(plane.grid)
    at_origin = np.abs(plane.first_pixel_mm[:2]).max() < 1e-3 and not images.middle.study
    return bool(at_origin and (alignment is None or any(alignment.grid.center_mm)))


def slices_shown(images: Volume, scan: Scan, chosen: Sequence[int], name: str) -> Sequence[int]:
    """The scan's slices that an unplaced stack shows, in order: all, or those that are chosen."""
    for indices in (range(len(scan)), chosen):
        if len(indices) == len(images):
            return indices
    raise InputError(
        f"{name} has {len(images)} slice{'s' * (len(images) != 1)} and no position, but the scan "
        f"has {len(scan)}; say which of the scan's it shows with --slices."
    )


def laid_on_scan(
    images: Volume, parts: Scan, name: str, units: CtUnits | None, keep_frame: bool
) -> Volume:
    """The images where they fit `parts` best, and CT's attenuation in 1/mm.

    They are the parts' slices, one for one, or else the slices of the one part's volume.

    With `keep_frame`, a NIfTI image that fits as it is stays in its own coordinates, so that
    results overlay it.
    """
    if parts.plane.grid.is_deep:
        part, shape = parts[0], as_shape((len(images), *images.plane.grid.shape[1:]))
        with naming(name):
            spacing_mm, image = deep_plane(images.planes)[0].grid.spacing_mm, _coarse_copy(images)
    else:
        index = max(_spread(len(images)), key=lambda each: _contrast(images[each]))
        image, part = images[index], parts[index]
        shape, spacing_mm = image.plane.grid.shape, image.plane.grid.spacing_mm
    with naming(name):
        check_finite(image)
    if image.modality not in (UNKNOWN, part.acquisition.modality.name):
        return images
    matcher = layout.Matcher(part, image.voxels, shape)
    stated_mm = None if lacks_pixel_size(images) else spacing_mm
    found = matcher.best(stated_mm)
    misfit = matcher.misfit(found)
    if misfit > _UNLIKE and is_bare(images):
        raise InputError(
            f"{name} gives no position, and is unlike the scan's image at any likely pixel size; "
            "give a reconstruction of this scan that is centred on its axis, or DICOM or NIfTI "
            "with its true position."
        )
    if misfit > _LIKE and not (is_bare(images) or part.is_deep):
        return images
    if not (keep_frame and not is_bare(images) and stated_mm and found == layout.Layout(stated_mm)):
        words = _words(found, stated_mm, part.is_deep)
        if misfit > _LIKE:
            words += ". It fits the data poorly, so check the result"
        elif matcher.is_guess:
            words += ". That is a guess, as another way up fits as well; check the result"
        warn(f"{name} gives no position, so it is taken as {words}.")
        images = _at(
            images, [each for plane in parts.planes for each in found.planes(shape, plane)]
        )
    is_attenuation = part.units.name in (HU, PER_MM) and plain_ct_units(image) != HU
    if units or image.units or not is_attenuation:
        return images
    slope, intercept = _to_attenuation(matcher, found, name)
    return images.loading(
        lambda k: replace((each := images[k]), pixels=each.pixels * slope + intercept, units=PER_MM)
    )


def _to_attenuation(
    matcher: "layout.Matcher", found: "layout.Layout", name: str
) -> tuple[float, float]:
    """The slope and intercept that give 1/mm."""
    if per := matcher.length_mm(found):
        length_mm, word = per
        if length_mm != 1:
            warn(
                f"{name} fits the data as attenuation per {word}, so its values are divided by "
                f"{length_mm:.6g} mm; --units mu takes them as they are."
            )
        return 1 / length_mm, 0.0
    slope, intercept = matcher.grey_scale(found)
    warn(
        f"{name} holds grey levels in no known unit, so they are scaled to fit the data; --units "
        "takes them as they are."
    )
    return slope, intercept


def _coarse_copy(images: Volume) -> Image:
    """A volume's means over few enough voxels to compare quickly. Each slice is read once."""
    grid, count = images.plane.grid, len(images)
    shrink = max(1.0, max(grid.shape[1:]) / layout.COARSE_SIDE)
    face = grid.with_shape(grid.shape_near(np.divide(grid.shape, shrink)))
    thin = np.concatenate([area_mean(image.voxels, grid, face) for image in images])
    stack = replace(face, shape=as_shape(thin.shape))
    coarse = stack.with_shape(stack.shape_near((count / shrink, *face.shape[1:])))
    return replace(images.middle, pixels=area_mean(thin, stack, coarse), plane=Plane(coarse))


def laid_on_image(bare: Volume, other: Volume, name: str, other_name: str) -> Volume:
    """A bare array on another image's field; of a zoom, unless on its pixels, its source's."""
    if len(bare) != len(other):
        raise InputError(
            f"{name} has no position and {len(bare)} slice{'s' * (len(bare) != 1)}, but "
            f"{other_name} has {len(other)}; give as many."
        )
    bare = in_order_of(bare, other.ranks, name)
    shape, own = bare.plane.grid.shape, other.plane.grid
    field, what = own, f"the field of {other_name}"
    if shape != own.shape and (whole := _initial_image_grid(other)):
        field, what = whole, f"the field of the initial image of {other_name}"
    grid = field.with_shape(shape)
    ratios = np.divide(grid.spacing_mm[1:], field.spacing_mm[1:])
    if shape != own.shape and not (lacks_pixel_size(bare) or lacks_pixel_size(other)):
        grid, what = replace(field, shape=shape, spacing_mm=bare.plane.grid.spacing_mm), ""
    elif not np.isclose(ratios[0], ratios[1], rtol=0.02):
        raise InputError(
            f"{name} has no position, and its {shape[2]} x {shape[1]} pixels cannot cover {what}; "
            "give images of one field, or DICOM or NIfTI with their positions."
        )
    if shape != own.shape or not is_bare(other):
        how = f"cover {what}" if what else f"share its middle with the field of {other_name}"
        warn(f"{name} gives no position, so it is taken to {how}, the same way up.")
    return _at(bare, [Plane(grid, plane.placement) for plane in other.planes])


def _initial_image_grid(zoomed: Volume) -> Grid | None:
    """From a zoom's record, in the zoom's own frame."""
    try:
        settings, grid = zoomed.record["settings"], zoomed.plane.grid
        box, (rows, columns) = (
            Box.of(*map(int, settings["roi"].split(","))),
            settings["image_shape"],
        )
        return grid.with_shape(box.shape).crop(Box.of(-box.x, -box.y, columns, rows))
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def _at(images: Volume, planes: Sequence[Plane]) -> Volume:
    return Volume(planes, lambda index: replace(images[index], plane=planes[index]))


def _spread(count: int) -> list[int]:
    """A few slices, the middle one first, in case that holds only air."""
    return list(dict.fromkeys(count * share // 8 for share in (4, 2, 6, 1, 7)))


def _contrast(image: Image) -> float:
    return float(np.std(np.nan_to_num(image.pixels, nan=0, posinf=0, neginf=0)))


def _words(found: "layout.Layout", stated_mm: Vector | None, is_deep: bool) -> str:
    spacing_mm = found.spacing_mm if is_deep else found.spacing_mm[1:]
    sides = " x ".join(dict.fromkeys(f"{mm:.6g}" for mm in spacing_mm[::-1]))
    words = ["centred on the scan's axis", f"with pixels of {sides} mm"]
    if any(found.offset):
        words[0] += " but for half a pixel"
    if stated_mm not in (None, found.spacing_mm):
        words[1] += " (not the size that it states)"
    if is_deep:
        end = "bottom" if 0 in found.reversed_axes else "top"
        words.append(f"its first slice at the detector's {end}")
    if found.transposed:
        words.append("transposed")
    flips = {1: "upside down", 2: "mirrored"}
    return ", ".join(words + [flips[axis] for axis in found.reversed_axes if axis in flips])
