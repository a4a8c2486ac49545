"""Small DICOM and NIfTI files, made with pydicom, GDCM and nibabel rather than with lzoom."""

import subprocess

import nibabel
import numpy as np
import pydicom
from pydicom import Dataset, FileMetaDataset, uid
from scipy.spatial.transform import Rotation

from lzoom_cli.io.images import write_images
from lzoom_cli.model.image import Image, Placement, Plane
from tests.support import program

STORED = np.random.default_rng(0).integers(0, 3000, (35, 41)).astype(np.int16)
OBLIQUE = Rotation.from_euler("xyz", [17, -31, 48], degrees=True).as_matrix()
VOLUME = np.random.default_rng(1).integers(-1000, 2000, (7, 5, 4)).astype(np.int16)
AFFINE = nibabel.affines.from_matvec(OBLIQUE * [0.5, 0.8, 2.5], [-40, 13, 700])
SYNTAXES = [
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.DeflatedExplicitVRLittleEndian,
    uid.RLELossless,
    uid.JPEGLosslessSV1,
    uid.JPEGLSLossless,
    uid.JPEG2000Lossless,
]


def item(**attributes):
    """A dataset of these attributes, without those that are None."""
    dataset = Dataset()
    with pydicom.config.disable_value_validation():
        for keyword, value in attributes.items():
            if value is not None:
                setattr(dataset, keyword, value)
    return dataset


def dicom(path, stored=STORED, syntax=uid.ExplicitVRLittleEndian, **changes):
    order = ">" if syntax == uid.ExplicitVRBigEndian else "<"
    attributes = {
        "SOPClassUID": uid.CTImageStorage,
        "SOPInstanceUID": "1.2.3.4",
        "StudyInstanceUID": "1.2.3.1",
        "SeriesInstanceUID": "1.2.3.2",
        "FrameOfReferenceUID": "1.2.3.3",
        "SeriesNumber": 2,
        "Modality": "CT",
        "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
        "ImagePositionPatient": [-10, 20, 30],
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": [0.8, 0.5],
        "SliceThickness": 2,
        "RescaleSlope": 1,
        "RescaleIntercept": -1024,
        "Rows": stored.shape[-2],
        "Columns": stored.shape[-1],
        "NumberOfFrames": len(stored) if stored.ndim == 3 else None,
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": int(stored.dtype.kind == "i"),
        "PixelData": stored.astype(stored.dtype.newbyteorder(order)).tobytes(),
    }
    dataset = item(**attributes | changes)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = (
        uid.ExplicitVRLittleEndian if syntax.is_compressed else syntax
    )
    if syntax.is_compressed and syntax != uid.JPEGLosslessSV1:
        dataset.compress(syntax, generate_instance_uid=False)
    path.parent.mkdir(exist_ok=True, parents=True)
    dataset.save_as(path, enforce_file_format=True)
    if syntax == uid.JPEGLosslessSV1:
        _to_lossless_jpeg(path)
    return path


def _to_lossless_jpeg(path):
    import gdcm

    reader, change, writer = (
        gdcm.ImageReader(),
        gdcm.ImageChangeTransferSyntax(),
        gdcm.ImageWriter(),
    )
    reader.SetFileName(str(path))
    assert reader.Read()
    change.SetTransferSyntax(gdcm.TransferSyntax(gdcm.TransferSyntax.JPEGLosslessProcess14_1))
    change.SetInput(reader.GetImage())
    assert change.Change()
    writer.SetFileName(str(path))
    writer.SetFile(reader.GetFile())
    writer.SetImage(change.GetOutput())
    assert writer.Write()


def enhanced(path, syntax=uid.ExplicitVRLittleEndian):
    """Frames at z = 9, 3 and 6, where frame n stores STORED + n with a slope of n + 1."""
    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[1, 2, z])],
            PixelValueTransformationSequence=[
                item(RescaleSlope=n + 1, RescaleIntercept=-1000, RescaleType="HU")
            ],
        )
        for n, z in enumerate([9, 3, 6])
    ]
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[0.3, 0.7], SliceThickness=3)],
        PlaneOrientationSequence=[item(ImageOrientationPatient=[-1, 0, 0, 0, -1, 0])],
    )
    return dicom(
        path,
        np.stack([STORED, STORED + 1, STORED + 2]),
        syntax,
        SOPClassUID=uid.EnhancedCTImageStorage,
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=frames,
        **dict.fromkeys(["ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"]),
    )


def nifti(path, data=VOLUME, affine=AFFINE, kind=nibabel.Nifti1Image):
    kind(data, affine).to_filename(path)
    return path


def planes_at(depths_mm, shift_mm=0.0):
    """Oblique planes of oblong pixels, each `shift_mm` farther down its columns than the last."""
    right, down, normal = OBLIQUE.T
    firsts = [
        [-123.456789, 98.7654321, -1500.1] + depth * normal + index * shift_mm * down
        for index, depth in enumerate(depths_mm)
    ]
    placements = [Placement(tuple(first), tuple(right), tuple(down), 1.25) for first in firsts]
    return [Plane.from_first_pixel(STORED.shape, (1 / 3, 1 / 7), first) for first in placements]


def write(path, planes, pixels=STORED / 3, record=None, **fields):
    """Write `pixels + index` on each plane. A path with no ending is a DICOM folder."""
    images = (Image(pixels + index, plane, **fields) for index, plane in enumerate(planes))
    write_images(path, planes, images, record or {}, "zoom \u00d74", folder=not path.suffix)
    return path


def position_mm(plane, row, column):
    """Where lzoom puts a pixel's centre in the patient."""
    return plane.placement.to_patient(plane.grid.x_mm[column], plane.grid.y_mm[row])


def tagged_position_mm(dataset, row, column):
    """Where DICOM's equation C.7.6.2.1-1 puts it."""
    cosines = np.array(dataset.ImageOrientationPatient, float)
    between_rows, between_columns = dataset.PixelSpacing
    offset = cosines[:3] * between_columns * column + cosines[3:] * between_rows * row
    return np.array(dataset.ImagePositionPatient, float) + offset


def voxel_position_mm(affine, i, j, k):
    """Where a NIfTI matrix puts a voxel, in LPS."""
    return nibabel.affines.apply_affine(affine, [i, j, k]) * [-1, -1, 1]


def assert_valid(path):
    """No error from dciodvfy. Call it last: without that program, it skips the test."""
    command = program("dciodvfy", package="dicom3tools"), path
    run = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert {"CTImage", "MRImage", "PETImage"} & set(run.stderr.split())
    assert [line for line in run.stderr.splitlines() if "Error" in line] == []
