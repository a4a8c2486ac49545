"""`samples`."""

import filecmp
import shutil
from os import PathLike
from pathlib import Path

from lzoom_cli.model.errors import InputError
from lzoom_cli.run.output import Output

_NAMES = "README.md", "phantom.dcm", "phantom.nii.gz", "phantom-3d.nii.gz"
_PACKAGE = Path(__file__).parent.parent
# A wheel holds the folder inside the package, and a checkout beside it.
_HOMES = _PACKAGE / "sample_data", _PACKAGE.parent / "sample_data"


def samples(folder: str | PathLike[str] = "sample_data") -> list[Path]:
    """Copy the phantoms that the manual's examples use into a folder, and return their paths."""
    home, paths = next(filter(Path.is_dir, _HOMES)), [Path(folder, name) for name in _NAMES]
    for path in filter(Path.exists, paths):
        if not filecmp.cmp(path, home / path.name, shallow=False):
            raise InputError(f"{path} exists and is not lzoom's sample; name another folder.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made a folder: {error.strerror}.") from None
    for path in paths:
        if not path.exists():
            with Output(str(path), path).writing() as draft:
                shutil.copyfile(home / path.name, draft)
    return paths
