"""A lopsided object, and its k-space in other software's files, made without lzoom."""

import subprocess

import h5py
import numpy as np

from lzoom_cli.model.grid import Grid
from tests.phantoms import draw
from tests.support import program

NOISE, CALIBRATION, NAVIGATOR, REVERSE = (1 << (flag - 1) for flag in (19, 20, 23, 22))
COUNTERS = ("kspace_encode_step_1", "average", "slice", "contrast", "phase", "repetition", "set")
COUNTERS += ("segment",)
HEAD = np.dtype(
    [
        ("flags", "u8"),
        *((name, "u2") for name in ("active_channels", "discard_pre", "discard_post")),
        *((name, "u2") for name in ("center_sample", "encoding_space_ref")),
        ("sample_time_us", "f4"),
        *((name, "f4", 3) for name in ("position", "read_dir", "phase_dir")),
        ("idx", [(name, "u2") for name in COUNTERS] + [("user", "u2", 8)]),
    ]
)


def tool(*command, folder):
    program(command[0], package="bart or ismrmrd-tools")
    subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True)


def body(shape):
    """Values of 0 to 1000 on a field of 110 mm."""
    return 2e4 * draw(Grid.flat(shape, (110 / shape[0], 110 / shape[1])))[0]


def coil_images(image, coils=4):
    """Their root-sum-of-squares is the image."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, count) for count in image.shape), indexing="ij")
    turn = 2 * np.pi * np.arange(coils)[:, None, None] / coils
    along = x * np.cos(turn) + y * np.sin(turn)
    maps = np.exp(along + 1j * (turn + 0.7 * along + 0.5 * x * y))
    return image * maps / np.linalg.norm(maps, axis=0)


def dft(images):
    shifted = np.fft.ifftshift(images, (-2, -1))
    return np.fft.fftshift(np.fft.fft2(shifted, norm="ortho"), (-2, -1))


def complex_noise(shape, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return real + 1j * imaginary


def write_cfl(path, array):
    """The array's axes are BART's dimensions."""
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    array.astype("<c8").T.tofile(path.with_suffix(".cfl"))
    return path.with_suffix(".cfl")


def read_cfl(path):
    sizes = path.with_suffix(".hdr").read_text().splitlines()[1].split()
    return np.fromfile(path.with_suffix(".cfl"), "<c8").reshape([int(n) for n in sizes[::-1]]).T


def readout(samples, **fields):
    head = np.zeros((), HEAD)
    head["active_channels"], head["center_sample"] = len(samples), samples.shape[1] // 2
    for name, value in fields.items():
        (head["idx"] if name in (*COUNTERS, "user") else head)[name] = value
    return head, np.ascontiguousarray(samples, np.complex64).view(np.float32).ravel()


def readouts(kspace, lines=None, **fields):
    lines = range(kspace.shape[1]) if lines is None else lines
    return [readout(kspace[:, line], kspace_encode_step_1=line, **fields) for line in lines]


def ismrmrd_xml(encoded, shown=None, encoding="", other="", trajectory="cartesian"):
    """`encoded` and `shown` are rows and columns, of 3 by 2 mm."""

    def space(name, shape):
        return (
            f"<{name}><matrixSize><x>{shape[1]}</x><y>{shape[0]}</y><z>1</z></matrixSize>"
            f"<fieldOfView_mm><x>{2 * shape[1]}</x><y>{3 * shape[0]}</y><z>5</z></fieldOfView_mm>"
            f"</{name}>"
        )

    return (
        f'<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">{other}<encoding>'
        f"{space('encodedSpace', encoded)}{space('reconSpace', shown or encoded)}"
        f"<trajectory>{trajectory}</trajectory>{encoding}</encoding></ismrmrdHeader>"
    )


def write_ismrmrd(path, rows, *spaces, **header):
    xml = ismrmrd_xml(*spaces, **header)
    table = np.zeros(len(rows), [("head", HEAD), ("data", h5py.vlen_dtype(np.float32))])
    for index, row in enumerate(rows):
        table[index] = row
    with h5py.File(path, "w") as file:
        file["dataset/data"], file["dataset/xml"] = table, [xml.encode()]
    return path


def error(image, truth):
    """RMS, as a share of the truth's."""
    assert image.shape == truth.shape
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)
