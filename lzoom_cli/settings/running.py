"""How a task runs, which slices it reads, and what it draws."""

from functools import partial
from pathlib import Path
from typing import Annotated

from lzoom_cli.model.errors import InputError
from lzoom_cli.settings import kinds
from lzoom_cli.settings.base import Option, Settings
from lzoom_cli.util.threads import MOST_THREADS

INPUT, OUTPUT, RUN = (partial(Option, heading) for heading in ("Input", "Output", "Running"))

_WINDOW = kinds.numbers(
    "LEVEL,WIDTH",
    "LEVEL,WIDTH with a positive width, as in 40,400",
    lambda v: len(v) == 2 and v[1] > 0,
)


class Seed(Settings):
    seed: Annotated[int, RUN(kinds.whole(0), "Seeds all that is random.")] = 0


class Threads(Settings):
    threads: Annotated[
        int | None, RUN(kinds.whole(1, MOST_THREADS), "By default, all that the job was given.")
    ] = None


class Configurable(Settings):
    config: Annotated[
        Path | None, RUN(kinds.file("FILE.toml"), "Settings kept in a file; those given here win.")
    ] = None


class Run(Configurable, Threads, Seed):
    force: Annotated[bool, OUTPUT(kinds.SWITCH, "Overwrite outputs that exist.")] = False


class Resumable(Run):
    resume: Annotated[bool, RUN(kinds.SWITCH, "Go on from where a killed run stopped.")] = False
    scheduler: Annotated[
        str | None, RUN(kinds.text("ADDRESS"), "Compute on a Dask cluster: tcp://host:8786.")
    ] = None


class Windowed(Settings):
    window: Annotated[
        tuple[float, float] | None, OUTPUT(_WINDOW, "The grey window, in the image's units.")
    ] = None


class Figure(Windowed):
    figure: Annotated[
        Path | None,
        OUTPUT(kinds.file("FILE"), "Also draw the result: .png, or on white .pdf or .svg."),
    ] = None


class ImageChoice(Settings):
    """Which image, of a folder or file that holds several."""

    series: Annotated[
        str | None, INPUT(kinds.text("NUMBER|UID"), "One series of a DICOM folder.")
    ] = None
    volume: Annotated[int | None, INPUT(kinds.whole(0), "One volume of a 4D NIfTI or NRRD.")] = None


class ScanChoice(Settings):
    """Which scan, of a DICOM-CT-PD folder that holds several."""

    scan_series: Annotated[
        str | None, INPUT(kinds.text("NUMBER|UID"), "One series of a DICOM-CT-PD folder.")
    ] = None
    spectrum: Annotated[
        int | None, INPUT(kinds.whole(0), "One spectrum of a dual-energy DICOM-CT-PD scan.")
    ] = None


class LoneScanChoice(ScanChoice):
    """For a command without an image, where `series` can only mean the scan's."""

    series: Annotated[str | None, INPUT(kinds.text("NUMBER|UID"), "Short for --scan-series.")] = (
        None
    )

    @property
    def scan_choice(self) -> ScanChoice:
        if self.series and self.scan_series not in (None, self.series):
            raise InputError("--series and --scan-series both pick the scan; give one of them.")
        return ScanChoice(scan_series=self.scan_series or self.series, spectrum=self.spectrum)


class Slices(Settings):
    slices: Annotated[str | None, INPUT(kinds.SLICES, "Only slices A to B-1, from 0.")] = None

    def chosen(self, count: int) -> range:
        """`A:B` as in Python, either end optional, or one index; never empty or past the end."""
        first, colon, last = (":" if self.slices is None else self.slices).partition(":")
        try:
            start = int(first or 0)
            stop = (int(last) if last else count) if colon else start + 1
        except ValueError:
            start = stop = 0
        if not 0 <= start < stop <= count:
            raise InputError(
                f"--slices is {self.slices!r} but the input has {count} slice{'s' * (count != 1)}; "
                f"give A:B with 0 <= A < B <= {count} (B is left out)."
            )
        return range(start, stop)
