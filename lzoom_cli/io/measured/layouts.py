"""Finds the measurements among a file's arrays, by a layout that describes them if it has one."""

import posixpath
from dataclasses import replace

from lzoom_cli.io.measured import exchange, helsinki, nxtomo
from lzoom_cli.io.measured.contents import Contents, Lost
from lzoom_cli.io.measured.stored import Stored, Tree, text_at
from lzoom_cli.model.choices import Beam
from lzoom_cli.model.errors import InputError

_LAYOUTS = (exchange, helsinki, nxtomo)
_GEOMETRY_TEXTS = {"geometry", "geometrytype", "scantype", "scanmode", "trajectory", "beamtype"}


def find_contents(tree: Tree, dataset: str | None) -> Contents:
    """What `dataset` names, or else the only measurement in the file."""
    arrays = {name: item for name, item in tree.items() if isinstance(item, Stored)}
    layouts = {name: layout for name in arrays for layout in _LAYOUTS if layout.fits(tree, name)}
    names = list(layouts) or [name for name, item in arrays.items() if item.rank >= 2]
    if dataset is not None:
        wanted = dataset.strip("/")
        wanted = wanted if wanted in arrays else wanted.replace(".", "/")
        inside = [name for name in names if name.startswith(f"{wanted}/")]
        chosen = [wanted] if wanted in arrays else inside
    else:
        if not layouts:
            _refuse_lost(arrays, names)
        # NXtomo links one detector's frames and keys into several groups of an entry.
        chosen = [name for name in layouts if "/instrument/" in name] or names
    if len(chosen) != 1:
        raise _no_single_dataset(arrays, names, dataset)
    name = chosen[0]
    if isinstance(arrays[name], Lost):
        _refuse_lost({name: arrays[name]}, [])
    # A cone's central row alone is a fan.
    is_cone, climb = _declared(tree)
    is_cone &= arrays[name].rank > 2
    contents = (
        layouts[name].read(tree, name, arrays[name])
        if name in layouts
        else Contents(name, arrays[name])
    )
    if climb:
        contents = replace(contents, mounting=replace(contents.mounting, climb=climb))
    if not is_cone:
        return contents
    # A parallel beam's pitch is that at the sample, and not at the detector.
    pitch = None if contents.setup.geometry == Beam.PARALLEL else contents.setup.pitch
    return replace(contents, setup=replace(contents.setup, geometry=Beam.CONE_FLAT, pitch=pitch))


def _refuse_lost(arrays: dict[str, Stored], names: list[str]) -> None:
    """The measurements may be behind any lost link, and likeliest behind one called `data`."""
    lost = [(name, item.fault) for name, item in arrays.items() if isinstance(item, Lost)]
    if lost:
        _, fault = min(lost, key=lambda each: posixpath.basename(each[0]) != "data")
        other = ", or name another array with `lzoom import --dataset`" if names else ""
        raise InputError(f"{fault}; restore that, in its place relative to this file{other}.")


def _no_single_dataset(
    arrays: dict[str, Stored], names: list[str], dataset: str | None
) -> InputError:
    listed = ", ".join(f"{name!r} {arrays[name].shape}" for name in names[:8])
    if not names:
        return InputError("it holds no table of real numbers; check that it is the right file.")
    if names == [""]:
        return InputError("it holds a single array; leave out --dataset.")
    fault = "holds several arrays" if dataset is None else f"has no single array at {dataset!r}"
    return InputError(f"it {fault}; choose with `lzoom import --dataset` from {listed}.")


def _declared(tree: Tree) -> tuple[bool, str]:
    """Whether a field says that the beam is a cone, and which says that the scan is helical."""
    is_cone, climb = False, ""
    for name in tree:
        if posixpath.basename(name).lower().replace("_", "") in _GEOMETRY_TEXTS:
            text = text_at(tree, name).lower()
            if "helical" in text or "spiral" in text:
                climb = f"its {name!r} says so"
            is_cone |= "cone" in text
    return is_cone, climb
