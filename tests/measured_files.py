"""One small parallel-beam scan, saved in every kind of file that `lzoom import` reads."""

import h5py
import nibabel
import numpy as np
import scipy.io
import tifffile
from PIL import Image

from tests.phantoms import sinogram_of, small_geometry

GEOMETRY = small_geometry("parallel", 48, 41, offset=1.3)
DEGREES = np.degrees(GEOMETRY.angles_rad)
SINOGRAM = sinogram_of(GEOMETRY).astype(np.float32)
SLICES = np.stack([SINOGRAM, 0.5 * SINOGRAM, 0.25 * SINOGRAM], axis=1)
DARK = 100.0 + np.arange(3 * 41).reshape(3, 41) % 7
FLAT = DARK + 3e4 + 200 * np.cos(np.arange(3 * 41).reshape(3, 41))
COUNTS = DARK + (FLAT - DARK) * np.exp(-SLICES)
FAN = small_geometry("fan-flat", 48, 41, offset=1.3)
FAN_SINOGRAM = sinogram_of(FAN)
PARAMETERS = {
    "geometryType": "Cone",
    "distanceUnit": "mm",
    "distanceSourceOrigin": 150.0,
    "distanceSourceDetector": 300.0,
    "pixelSize": FAN.pitch_mm / 4,
    "pixelSizePost": FAN.pitch_mm,
    "angles": DEGREES,
}


def hdf5(path, items):
    """A value may be a pair of data and attributes."""
    with h5py.File(path, "w") as file:
        for name, item in items.items():
            value, attributes = item if isinstance(item, tuple) else (item, {})
            file[name] = value
            if attributes:
                file[name].attrs.update(attributes)


def exchange(path, **changes):
    items = {
        "exchange/data": (COUNTS, {"axes": "theta:y:x"}),
        "exchange/data_white": np.stack([FLAT - 5, FLAT + 5]),
        "exchange/data_dark": DARK[None],
        "exchange/theta": (DEGREES, {"units": "degrees"}),
        "measurement/instrument/detection_system/objective/resolution": (
            GEOMETRY.pitch_mm * 1e3,
            {"units": "\N{MICRO SIGN}m"},
        ),
    }
    hdf5(path, items | changes)


def nxtomo(path, **changes):
    frames = np.concatenate([[DARK, FLAT - 5], COUNTS[:9], [0 * DARK], COUNTS[9:], [FLAT + 5]])
    angles = np.r_[0, 0, GEOMETRY.angles_rad[:9], 0, GEOMETRY.angles_rad[9:], 0]
    items = {
        "entry/instrument/detector/data": frames,
        "entry/instrument/detector/image_key": [2, 1] + [0] * 9 + [3] + [0] * 39 + [1],
        "entry/instrument/detector/x_pixel_size": (GEOMETRY.pitch_mm / 1e3, {"units": "m"}),
        "entry/sample/rotation_angle": (angles, {"units": "rad"}),
        "entry/data/data": h5py.SoftLink("/entry/instrument/detector/data"),
        "entry/data/image_key": h5py.SoftLink("/entry/instrument/detector/image_key"),
        "entry/loop": h5py.SoftLink("/entry"),
        "entry/lost": h5py.ExternalLink("lost.h5", "/data"),
    }
    hdf5(path, items | changes)


def mat73(path, items):
    """As MATLAB writes it: a header before the HDF5, columns first, text as 16-bit codes."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in items.items():
            is_text = isinstance(value, str)
            array = np.array([ord(letter) for letter in value], "u2") if is_text else value
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def helsinki(path, sinogram=FAN_SINOGRAM, compress=True):
    struct = {"type": "2d", "sinogram": sinogram, "parameters": PARAMETERS}
    scipy.io.savemat(path, {"CtDataFull": struct}, do_compression=compress)


def helsinki73(path):
    parameters = {f"CtData/parameters/{key}": value for key, value in PARAMETERS.items()}
    mat73(path, {"CtData/sinogram": FAN_SINOGRAM} | parameters)


def tiff_folder(path):
    path.mkdir()
    (path / "notes.txt").write_text("not a frame")
    for view, frame in enumerate(SLICES):
        tifffile.imwrite(path / f"view_{view}.TIF", frame)


def stack(path, **options):
    tifffile.imwrite(path, SLICES, photometric="minisblack", **options)


SELF_DESCRIBING = {
    "exchange.h5": exchange,
    "tomo.nxs": nxtomo,
    "helsinki.mat": helsinki,
    "helsinki6.mat": lambda path: helsinki(path, compress=False),
    "helsinki73.mat": helsinki73,
}
BARE = {
    "one.npy": lambda path: np.save(path, SINOGRAM),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(SLICES.astype(">f4"))),
    "one.tif": lambda path: tifffile.imwrite(path, SINOGRAM, byteorder=">"),
    "lzw.tif": lambda path: Image.fromarray(SINOGRAM).save(path, compression="tiff_lzw"),
    "stack.tif": stack,
    "zipped.tif": lambda path: stack(path, compression="zlib", metadata=None),
    "folder": tiff_folder,
    "one.mat": lambda path: scipy.io.savemat(path, {"sino": SINOGRAM, "theta": DEGREES}),
    "stack73.mat": lambda path: mat73(path, {"sino": SLICES}),
    "any.h5": lambda path: hdf5(path, {"run 1/sino": SINOGRAM, "run 1/theta": DEGREES}),
    "stack.nii.gz": lambda path: nibabel.save(
        nibabel.Nifti1Image(SLICES.transpose(2, 0, 1), np.eye(4)), path
    ),
    "one.csv": lambda path: np.savetxt(path, SINOGRAM, "%.9g", ","),
}


def random_ellipses(rng, size=1.0):
    body = (0.02, *rng.uniform(-8, 8, 2), *(size * rng.uniform(22, 36, 2)), rng.uniform(0, 3))
    return [body] + [
        (rng.uniform(-0.01, 0.03), *rng.uniform(-18, 18, 2), *rng.uniform(1, 8, 2), 1.0)
        for _ in range(4)
    ]
