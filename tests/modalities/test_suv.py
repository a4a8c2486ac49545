"""Each PET slice that lzoom writes has its source's SUV, by a calculation that is not lzoom's."""

from datetime import datetime, timedelta

import h5py
import numpy as np
import pydicom
import pytest
from pydicom import uid

import lzoom_cli as lz
from tests.io.images.files import assert_valid, dicom, item
from tests.support import lzoom, pixels

STORED = np.zeros((21, 25), np.int16)
STORED[3:18, 3:22] = 1000
HALF_LIFE_S = 6586.0
CLASSIC = {
    "SOPClassUID": uid.PositronEmissionTomographyImageStorage,
    "Modality": "PT",
    "PixelSpacing": [4, 4],
    "RescaleIntercept": 0,
    "PatientWeight": 70,
    "SeriesDate": "20240301",
    "SeriesTime": "100000",
    "AcquisitionDate": "20240301",
    "AcquisitionTime": "100000",
    "Units": "BQML",
    "DecayCorrection": "START",
    "RadiopharmaceuticalInformationSequence": [
        item(
            RadiopharmaceuticalStartTime="090000",
            RadionuclideTotalDose=3.7e8,
            RadionuclideHalfLife=HALF_LIFE_S,
        )
    ],
}


def true_suv(bq_per_ml, minutes):
    return bq_per_ml * 70e3 / 3.7e8 * 2 ** (60 * minutes / HALF_LIFE_S)


def suv(path):
    """Of the middle of a written slice, as a viewer of classic PET finds it."""
    file, values = pydicom.dcmread(path), pixels(path)
    rows, columns = (slice(n // 2 - 3, n // 2 + 3) for n in values.shape)
    if file.Units == "GML":
        return values[rows, columns].mean()
    assert file.Units == "BQML"
    [tracer] = file.RadiopharmaceuticalInformationSequence
    when = file.AcquisitionTime if file.DecayCorrection == "NONE" else file.SeriesTime
    start, end = (
        datetime.strptime(t, "%H%M%S") for t in (tracer.RadiopharmaceuticalStartTime, when)
    )
    left = 0.5 ** ((end - start) / timedelta(seconds=tracer.RadionuclideHalfLife))
    return (
        values[rows, columns].mean()
        * 1e3
        * file.PatientWeight
        / tracer.RadionuclideTotalDose
        / left
    )


def rewritten(source):
    lz.write(f"{source.parent}/out/", lz.read(source))
    return sorted((source.parent / "out").iterdir())


def beds(folder):
    for n, time in enumerate(["100000", "102000"]):
        own = {"AcquisitionTime": time, "ImagePositionPatient": [0, 0, 9 * n]}
        own |= {"DecayCorrection": "NONE", "ActualFrameDuration": None if n else 180000}
        dicom(folder / "beds" / f"{n}.dcm", STORED, **CLASSIC | own)
    return folder / "beds"


def mapping(slope, code="Bq/ml"):
    units = item(**{"LongCodeValue" if len(code) > 16 else "CodeValue": code})
    return item(
        RealWorldValueSlope=slope, RealWorldValueIntercept=0.0, MeasurementUnitsCodeSequence=[units]
    )


def enhanced(folder, mappings=None, **changes):
    """Two frames, begun 70 and 90 minutes after the injection."""
    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, 9 * n])],
            PixelValueTransformationSequence=[item(RescaleSlope=3, RescaleIntercept=0)],
            RealWorldValueMappingSequence=own,
            FrameContentSequence=[
                item(
                    FrameAcquisitionDateTime=f"2024030110{1 + 2 * n}000",
                    FrameAcquisitionDuration=6e4,
                )
            ],
        )
        for n, own in enumerate(mappings or [[mapping(2.0)], [mapping(8.0)]])
    ]
    tracer = item(
        RadiopharmaceuticalStartDateTime="20240301090000+0100",
        RadionuclideTotalDose=370,
        RadionuclideHalfLife=HALF_LIFE_S,
    )
    own = dict.fromkeys(["Units", "DecayCorrection", "AcquisitionDate", "AcquisitionTime"]) | {
        "SOPClassUID": uid.EnhancedPETImageStorage,
        "PerFrameFunctionalGroupsSequence": frames,
        "RadiopharmaceuticalInformationSequence": [tracer],
        "DecayCorrected": "YES",
    }
    return dicom(folder / "enhanced.dcm", np.stack([STORED] * 2), **CLASSIC | own | changes)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (beds, [true_suv(1000, 60), true_suv(1000, 80)]),
        (enhanced, [true_suv(2000, 60), true_suv(8000, 60)]),
    ],
)
def test_suv_survives_a_scan_a_reconstruction_and_a_zoom(tmp_path, make, expected):
    scan, first, box = tmp_path / "scan.h5", f"{tmp_path}/first/", f"{tmp_path}/box/"
    lzoom("simulate", make(tmp_path), "-o", scan, "--modality=pet", "--views=36", "--counts=1e7")
    lzoom("reconstruct", scan, "-o", first)
    lzoom("zoom", scan, first, "-o", box, "--roi=8,6,9,9", "--factor=2")
    written = [*sorted(tmp_path.glob("first/*")), *sorted(tmp_path.glob("box/*"))]
    assert [suv(path) for path in written] == pytest.approx(expected * 2, rel=0.02)
    assert_valid(written[-1])


def test_the_scan_keeps_only_what_differs_by_slice(tmp_path):
    source, path = lz.read(beds(tmp_path)), tmp_path / "scan.h5"
    scan = lz.simulate(source, modality="pet", views=9, output=path)
    assert [part.study for part in scan] == [image.study for image in source]
    assert "ActualFrameDuration" in scan[0].study and "ActualFrameDuration" not in scan[1].study
    with h5py.File(path, "r+") as file:
        assert b"PatientWeight" not in file["lzoom/slice_changes"][0]
        del file["lzoom/slice_changes"]
    assert lz.read(path)[1].study == source[0].study


@pytest.mark.parametrize(
    ("changes", "minutes"),
    [
        ({"DecayCorrectionDateTime": "20240301093000"}, [30, 30]),
        ({"DecayCorrectionDateTime": "20240301083000+0000"}, [30, 30]),
        ({"DecayCorrected": "NO"}, [70, 90]),
    ],
)
def test_enhanced_pet_keeps_the_time_of_its_activity(tmp_path, changes, minutes):
    written = rewritten(enhanced(tmp_path, **changes))
    expected = true_suv(np.array([2000, 8000]), np.array(minutes))
    assert [suv(path) for path in written] == pytest.approx(expected, rel=1e-4)
    assert_valid(written[1])


def test_a_real_world_mapping_gives_the_units(tmp_path):
    several = [mapping(5.0, "{counts}"), mapping(0.002, "kBq/ml")]
    lean = [mapping(0.003, "g/ml{SUVlbm(Janma)}")]
    images = lz.read(enhanced(tmp_path, [several, lean]))
    assert [image.pixels.max() for image in images] == pytest.approx([2000, 3])
    lz.simulate(images, modality="pet", views=9, output=tmp_path / "scan.h5")
    assert [part.units.name for part in lz.read(tmp_path / "scan.h5")] == ["BQML", "GML"]
    assert images[1].study["SUVType"] == "LBMJANMA"
    with pytest.raises(lz.InputError, match="in pieces"):
        lz.read(enhanced(tmp_path, [[mapping(1.0), mapping(2.0)]] * 2))


@pytest.mark.parametrize("kind", ["BW", "BSA", "IBW", "LBM", "LBMJAMES128", "LBMJANMA"])
def test_suv_type_is_kept(tmp_path, kind):
    units = "CM2ML" if kind == "BSA" else "GML"
    [path] = rewritten(dicom(tmp_path / "a", STORED, **CLASSIC | {"Units": units, "SUVType": kind}))
    assert (pydicom.dcmread(path).Units, pydicom.dcmread(path).SUVType) == (units, kind)
    assert_valid(path)


LATE, COUNTS = {"SeriesTime": "150000"}, {"Units": "CNTS", "RescaleSlope": 2}


@pytest.mark.parametrize(
    ("changes", "private", "expected"),
    [
        (LATE, (0x09, "GEMS_PETD_01", 0x0D, "DT", "20240301095000.00"), true_suv(1000, 50)),
        (LATE, (0x71, "SIEMENS MED PT", 0x22, "DT", "20240301095000"), true_suv(1000, 50)),
        (COUNTS, (0x7053, "Philips PET Private Group", 0x09, "DS", "1.5"), true_suv(3000, 60)),
        (COUNTS, (0x7053, "Philips PET Private Group", 0x00, "DS", "0.002"), 4.0),
    ],
)
def test_what_private_elements_say_of_suv_is_made_public(tmp_path, changes, private, expected):
    source = dicom(tmp_path / "a", STORED, uid.ImplicitVRLittleEndian, **CLASSIC | changes)
    file = pydicom.dcmread(source)
    file.private_block(*private[:2], create=True).add_new(*private[2:])
    file.save_as(source)
    assert suv(*rewritten(source)) == pytest.approx(expected, rel=1e-4)
