"""Decode JPEG, JPEG-LS and JPEG 2000 in a process of their own.

On a damaged stream the native decoders may abort, spin, take all memory, or print a complaint
and return a wrong image. Kept apart, each of these becomes an exception. This file is also the
program of that process, which lives until its input closes.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from typing import Any

from numpy.typing import NDArray
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels import get_decoder

if sys.platform == "linux":
    import resource

COMPLAINTS = (b"premature end", b"bad huffman code", b"instead of rst")
"""What libjpeg prints, in lower case, before it makes up the rest of an image."""
_lock = threading.Lock()


def decode(syntax: uid.UID, codestream: bytes, options: dict[str, Any]) -> NDArray[Any]:
    """One frame's stored values. NotImplementedError if no decoder at hand reads its kind."""
    with _lock:
        process = _process()
        assert process.stdin and process.stdout
        try:
            pickle.dump((syntax, codestream, options), process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except BaseException as error:
            _stop(process)
            _process.cache_clear()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise ValueError("its compressed pixels broke the decoder") from error
            raise
    if isinstance(answer, Exception):
        raise answer
    return answer


@cache
def _process() -> "subprocess.Popen[bytes]":
    process = subprocess.Popen(
        [sys.executable, "-P", "-W", "ignore", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
    atexit.register(_stop, process)
    return process


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with suppress(OSError, ValueError):
        process.communicate()


def _serve() -> None:
    with os.fdopen(os.dup(1), "wb") as answers, tempfile.TemporaryFile(buffering=0) as printed:
        os.dup2(printed.fileno(), 1)
        os.dup2(printed.fileno(), 2)
        while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
            answer = _answer(*pickle.load(sys.stdin.buffer))
            printed.seek(0)
            said = printed.read().lower()
            printed.seek(0)
            printed.truncate()
            if any(complaint in said for complaint in COMPLAINTS):
                answer = ValueError("its JPEG data is corrupt")
            pickle.dump(answer, answers)
            answers.flush()


def _answer(
    syntax: uid.UID, codestream: bytes, options: dict[str, Any]
) -> NDArray[Any] | Exception:
    plugin = ""  # Any, in pydicom's order. The two below are quicker and stricter than its first.
    if syntax in uid.JPEG2000TransferSyntaxes:
        plugin = "pylibjpeg"
    elif syntax in uid.JPEGLSTransferSyntaxes:
        plugin = "pyjpegls"
    try:
        _limit(options["rows"] * options["columns"])
        frames = encapsulate([codestream])
        return get_decoder(syntax).as_array(frames, index=0, decoding_plugin=plugin, **options)[0]
    except Exception as error:
        if "12-bit precision" in str(error):
            return NotImplementedError()
        return ValueError("its compressed pixels do not decode")


def _limit(pixels: int) -> None:
    """Allow many times the processor time and memory that a sound frame of this size takes."""
    if sys.platform != "linux":
        return
    signal.setitimer(signal.ITIMER_PROF, 3 + 5e-6 * pixels)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError):  # The job's own limit is lower still.
        hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
        resource.setrlimit(resource.RLIMIT_DATA, (2**29 + 64 * pixels, hard))


if __name__ == "__main__":
    _serve()
