"""RTK's projectors and reconstructions, for a circle and a flat, centred detector.

RTK turns about its y. Its (x, y, z) is lzoom's (x, z, -y), and its rows run upwards.
"""

import itk
import numpy as np
from itk import RTK as rtk
from scipy.spatial.transform import Rotation

IMAGE = itk.Image[itk.F, 3]


def use_threads(count):
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(count)


def geometry_of(fan):
    geometry = rtk.ThreeDCircularProjectionGeometry.New()
    for degrees in np.degrees(fan.angles_rad):
        geometry.AddProjection(fan.source_origin_mm, fan.source_detector_mm, float(degrees))
    return geometry


def _image(values, spacing, origin):
    image = itk.image_from_array(np.ascontiguousarray(values, np.float32))
    image.SetSpacing([float(each) for each in spacing])
    image.SetOrigin([float(each) for each in origin])
    return image


def volume(grid, values=None):
    values = np.zeros(grid.shape, np.float32) if values is None else values
    (dz, dy, dx), corner = grid.spacing_mm, (grid.x_mm[0], grid.z_mm[-1], -grid.y_mm[0])
    return _image(values[::-1].transpose(1, 0, 2), (dx, dz, dy), corner)


def voxels(image):
    return itk.array_from_image(image).transpose(1, 0, 2)[::-1]


def stack(pitch_mm, pictures):
    _, rows, bins = pictures.shape
    corner = -pitch_mm * (bins - 1) / 2, -pitch_mm * (rows - 1) / 2, 0
    return _image(pictures[:, ::-1], (pitch_mm, pitch_mm, 1), corner)


def pictures(image):
    return itk.array_from_image(image)[:, ::-1]


def _run(kind, geometry, first, second):
    step = kind.New()
    step.SetInput(0, first)
    step.SetInput(1, second)
    step.SetGeometry(geometry)
    if hasattr(step, "InPlaceOff"):
        step.InPlaceOff()
    step.Update()
    return step.GetOutput()


FORWARD = {"Joseph": rtk.JosephForwardProjectionImageFilter[IMAGE, IMAGE]}
BACK = {
    "voxel-driven": rtk.BackProjectionImageFilter[IMAGE, IMAGE],
    "Joseph": rtk.JosephBackProjectionImageFilter[IMAGE, IMAGE],
}


def project(kind, geometry, empty_stack, image):
    return _run(kind, geometry, empty_stack, image)


def backproject(kind, geometry, empty_volume, image):
    return _run(kind, geometry, empty_volume, image)


def fdk(geometry, empty_volume, image):
    return _run(rtk.FDKConeBeamReconstructionFilter[IMAGE], geometry, empty_volume, image)


def moving_geometry(fan, shifts_mm, turns_deg):
    """As a sample saw it that had these poses, in RTK's axes. Turns are rotation vectors."""
    geometry = rtk.ThreeDCircularProjectionGeometry.New()
    for angle, shift, turn in zip(fan.angles_rad, shifts_mm, turns_deg, strict=True):
        back = Rotation.from_rotvec(turn, degrees=True).inv()
        across, up, out = Rotation.from_rotvec([0, angle, 0]).apply(np.eye(3))
        source = fan.source_origin_mm * out - shift
        detector = source - fan.source_detector_mm * out
        points = (itk.Point[itk.D, 3](back.apply(each).tolist()) for each in (source, detector))
        axes = (itk.Vector[itk.D, 3](back.apply(each).tolist()) for each in (across, up))
        geometry.AddProjection(*points, *axes)
    return geometry
