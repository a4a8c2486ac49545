"""The named choices of a solve. Nothing heavy is imported, so the command line can list them."""

from enum import StrEnum


class PriorName(StrEnum):
    TV = "tv"
    TV_HESSIAN = "tv-hessian"
    L2 = "l2"
    FAIR = "fair"
    BM3D = "bm3d"
    NLM = "nlm"


class Weights(StrEnum):
    STATISTICAL = "statistical"
    NONE = "none"


class WholeSolver(StrEnum):
    AUTO = "auto"
    FBP = "fbp"
    OSEM = "osem"
    ZERO_FILLED = "zero-filled"
    FISTA = "fista"
    IMASK = "imask"
    IMASK_SEQ = "imask-seq"
    ADMM = "admm"
    CG = "cg"


BASELINES = (WholeSolver.FBP, WholeSolver.OSEM, WholeSolver.ZERO_FILLED)
"""The solvers that use no prior: one for each modality."""


class ZoomSolver(StrEnum):
    AUTO = "auto"
    LZFG = "lzfg"
    LZSG = "lzsg"
    FBP = "fbp"


class Filter(StrEnum):
    RAMP = "ramp"
    SHEPP_LOGAN = "shepp-logan"
    COSINE = "cosine"
    HANN = "hann"


class Momentum(StrEnum):
    FISTA = "fista"
    CHAMBOLLE_DOSSAL = "chambolle-dossal"


class Estimator(StrEnum):
    SGD = "sgd"
    SVRG = "svrg"
    SAGA = "saga"


class Model(StrEnum):
    FINE = "fine"
    RESAMPLE = "resample"


class Backend(StrEnum):
    NATIVE = "native"
    ASTRA = "astra"
    ASTRA_CUDA = "astra-cuda"


class Modality(StrEnum):
    CT = "ct"
    MRI = "mri"
    PET = "pet"


class ComplexPart(StrEnum):
    MAGNITUDE = "magnitude"
    PHASE = "phase"


class Sampling(StrEnum):
    REGULAR = "regular"
    RANDOM = "random"


class FrameOrder(StrEnum):
    INTERLEAVED = "interleaved"
    CONSECUTIVE = "consecutive"


class MotionSource(StrEnum):
    STORED = "stored"
    NONE = "none"
    ESTIMATE = "estimate"
    FILE = "file"


class Beam(StrEnum):
    PARALLEL = "parallel"
    FAN_FLAT = "fan-flat"
    FAN_CURVED = "fan-curved"
    CONE_FLAT = "cone-flat"
    CONE_CURVED = "cone-curved"

    @property
    def is_cone(self) -> bool:
        return self in (Beam.CONE_FLAT, Beam.CONE_CURVED)

    @property
    def central(self) -> "Beam":
        """The beam in the plane of the source."""
        return Beam(self.replace("cone", "fan"))


class Axis(StrEnum):
    VERTICAL = "vertical"
    HORIZONTAL = "horizontal"


class Preset(StrEnum):
    FINE = "fine"
    LOW_DOSE = "low-dose"
    CLINICAL = "clinical"
    SPARSE = "sparse"
    CBCT = "cbct"
    MICRO = "micro"
    HELICAL = "helical"


class Noise(StrEnum):
    POISSON = "poisson"
    GAUSSIAN = "gaussian"
    NONE = "none"


class CtUnits(StrEnum):
    HU = "hu"
    MU = "mu"


class Values(StrEnum):
    LINE_INTEGRALS = "line-integrals"
    COUNTS = "counts"
    INVERTED = "inverted"


class StepFormat(StrEnum):
    NIFTI = "nifti"
    DICOM = "dicom"


class Focusing(StrEnum):
    AUTO = "auto"
    SCAN = "scan"
    BOX = "box"
    OFF = "off"

    @property
    def of_scan(self) -> bool:
        return self in (Focusing.AUTO, Focusing.SCAN)

    @property
    def of_box(self) -> bool:
        return self in (Focusing.AUTO, Focusing.BOX)


class Shake(StrEnum):
    SMOOTH = "smooth"
    JUMPS = "jumps"
    JITTER = "jitter"
