"""What an ISMRMRD file's XML header says of its first encoding, and of the study."""

from dataclasses import dataclass
from xml.etree import ElementTree

from lzoom_cli.io.image_files import printable
from lzoom_cli.model.errors import InputError
from lzoom_cli.model.grid import Grid
from lzoom_cli.model.image import Study
from lzoom_cli.model.limits import check_image_shape

_STUDY = {
    "PatientName": "subjectInformation/patientName",
    "PatientID": "subjectInformation/patientID",
    "PatientBirthDate": "subjectInformation/patientBirthdate",
    "PatientSex": "subjectInformation/patientGender",
    "StudyDate": "studyInformation/studyDate",
    "StudyTime": "studyInformation/studyTime",
    "StudyID": "studyInformation/studyID",
    "AccessionNumber": "studyInformation/accessionNumber",
    "StudyInstanceUID": "studyInformation/studyInstanceUID",
    "PatientPosition": "measurementInformation/patientPosition",
    "FrameOfReferenceUID": "measurementInformation/frameOfReferenceUID",
}


@dataclass(frozen=True)
class Header:
    encoded: Grid
    shown: Grid
    """The grid on which the scanner would reconstruct."""
    thickness_mm: float
    center_line: int
    separate_calibration: bool
    """Whether calibration lines are a scan of their own, perhaps of another contrast."""
    noise_bandwidth: float
    """The share of a noise reading's band that the receiver's filter passes."""
    study: Study
    diffusion_counter: str
    """The counter that numbers the diffusion weightings, such as `user_0`; else empty."""
    b_values: tuple[str, ...]

    def columns_shown(self, field: Grid) -> int:
        """How many of an oversampled readout's columns lie within `shown`."""
        return min(field.shape[2], max(1, round(self.shown.width_mm / field.spacing_mm[2])))


def parse_header(xml: bytes) -> Header:
    root = ElementTree.fromstring(xml)

    def text(path: str) -> str:
        return printable(root.findtext("/".join("{*}" + name for name in path.split("/")), ""))

    def space(name: str) -> Grid:
        rows, columns = (int(text(f"encoding/{name}/matrixSize/{axis}")) for axis in "yx")
        check_image_shape((rows, columns), f"its {name}")
        height, width = (float(text(f"encoding/{name}/fieldOfView_mm/{axis}")) for axis in "yx")
        if not (0 < height < 1e5 and 0 < width < 1e5):
            raise ValueError(f"the field of view of its {name} is {width} x {height} mm")
        return Grid.flat((rows, columns), (height / rows, width / columns))

    trajectory = text("encoding/trajectory")
    if trajectory != "cartesian" or int(text("encoding/encodedSpace/matrixSize/z")) > 1:
        kind = "3D" if trajectory == "cartesian" else repr(trajectory[:40])
        raise InputError(
            f"its encoding is {kind}, which lzoom cannot reconstruct; give 2D Cartesian k-space."
        )
    if (bands := int(text("encoding/parallelImaging/multiband/multiband_factor") or 1)) > 1:
        raise InputError(
            f"it is a multiband (simultaneous multi-slice) scan, with {bands} slices in each "
            "readout, which lzoom cannot separate; give a single-band scan."
        )
    weightings = root.iterfind("{*}sequenceParameters/{*}diffusion/{*}bvalue")
    encoded, thickness_mm = (
        space("encodedSpace"),
        float(text("encoding/reconSpace/fieldOfView_mm/z")),
    )
    center = text("encoding/encodingLimits/kspace_encoding_step_1/center")
    return Header(
        encoded,
        space("reconSpace"),
        thickness_mm if 0 < thickness_mm < 1e5 else 1.0,
        int(center or encoded.shape[1] // 2),
        text("encoding/parallelImaging/calibrationMode") in ("separate", "external"),
        float(text("acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 0) or 1.0,
        {keyword: text(path) for keyword, path in _STUDY.items() if text(path)},
        text("sequenceParameters/diffusionDimension"),
        tuple(printable(b.text or "")[:12] for b in weightings),
    )
