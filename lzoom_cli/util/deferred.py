"""The one place where an import is put off: modules that load a slow library, on first use.

Files import these at their top like any other, as `from package import module`, and get a stand-in
until they touch it. So `--help` loads no NumPy, `info` no Numba, and only a figure Matplotlib.
"""

from importlib import import_module
from typing import Any

MODULES = {
    "cli": ["bar"],
    "inverse.denoisers": ["bm3d", "nlm"],
    "io": [
        "displacements",
        "hdf5_chunks",
        "nrrd_image",
        "own_files",
        "roi_files",
        "scans",
        "text",
        "vectors",
    ],
    "io.ctpd": ["read", "write"],
    "io.dicom": ["decoder", "series", "write"],
    "io.kspace": ["read"],
    "io.measured": ["filters", "mrc", "named_lists", "read", "tiff", "zeiss"],
    "io.measured.headers": ["find"],
    "io.measured.projections": ["fields", "folder", "helsinki", "pictures"],
    "io.nifti": ["affine", "read", "write"],
    "io.tiff": ["read", "write"],
    "modalities.ct": ["astra_projector", "convolution", "fbp", "photons", "ray_loops"],
    "modalities.ct.cone": ["fdk"],
    "modalities.ct.cone.helix": ["wfbp"],
    "modalities.ct.cone.projector": ["operator"],
    "modalities.ct.focus": ["box", "found", "lanczos"],
    "modalities.ct.preprocess": ["zingers"],
    "modalities.ct.motion": ["estimation", "operator", "warp"],
    "modalities.ct.projector": ["native"],
    "modalities.pet": ["osem"],
    "report": [
        "assessment",
        "assessment_summary",
        "batch",
        "figures",
        "resolution",
        "resolution_summary",
        "sinogram",
        "sweep",
    ],
    "run": ["cluster"],
    "tasks": ["layout"],
    "view": ["server"],
}


class _StandIn:
    def __init__(self, name: str) -> None:
        vars(self)["_name"] = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


def defer_imports() -> None:
    for folder, names in MODULES.items():
        package = import_module(f"lzoom_cli.{folder}")
        for name in names:
            setattr(package, name, _StandIn(f"{package.__name__}.{name}"))
