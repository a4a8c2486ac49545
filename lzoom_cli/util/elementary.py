"""The logarithm and the exponential in single precision, as arithmetic that LLVM vectorises."""

from typing import Any

import numpy as np

from lzoom_cli.util.jit import inlined

_F: Any = np.float32
_I: Any = np.int32
_ROOT_HALF, _MANTISSA = 0x3F3504F3, 23
_LOG_2 = 0.6931471805599453


@inlined
def log(x: float) -> float:
    """Of a positive, finite number."""
    bits = _F(x).view(np.int32)
    power = _I(bits - _ROOT_HALF) >> _MANTISSA
    near_one = _I(bits - (power << _MANTISSA)).view(np.float32)
    t = (near_one - _F(1)) / (near_one + _F(1))
    s = t * t
    series = _F(2) + s * (_F(2 / 3) + s * (_F(2 / 5) + s * (_F(2 / 7) + s * _F(2 / 9))))
    return t * series + _F(_I(power)) * _F(_LOG_2)


@inlined
def exp(x: float) -> float:
    """Beyond 87 either way it grows and shrinks no further."""
    x = min(max(_F(x), _F(-87)), _F(87))
    power = np.floor(x * _F(1.44269504) + _F(0.5))
    r = x - power * _F(_LOG_2)
    tail = _F(1 / 24) + r * (_F(1 / 120) + r * (_F(1 / 720) + r * _F(1 / 5040)))
    series = _F(1) + r * (_F(1) + r * (_F(1 / 2) + r * (_F(1 / 6) + r * tail)))
    return series * _I((_I(power) + 127) << _MANTISSA).view(np.float32)
