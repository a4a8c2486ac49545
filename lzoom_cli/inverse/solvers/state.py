"""A solver's state between two calls, from which a new one goes on to the very same pixels.

The state is its arrays, numbers and random generators, and those of the helpers that it owns.
Dataclasses, such as the fit, and functions are its set-up, which no iteration changes.
"""

from typing import Any

import numpy as np


class Stateful:
    """Marks a solver, or a helper of one, whose attributes are its state."""


def state_of(owner: Any) -> dict[str, Any]:
    state: dict[str, Any] = {}
    for name, value in vars(owner).items():
        if isinstance(value, np.random.Generator):
            state[name] = value.bit_generator.state
        elif _is_plain(value):
            state[name] = value
        elif isinstance(value, Stateful):
            state[name] = state_of(value)
    return state


def restore(owner: Any, state: dict[str, Any]) -> None:
    for name, value in state.items():
        present = getattr(owner, name, None)
        if isinstance(present, np.random.Generator):
            present.bit_generator.state = value
        elif isinstance(present, Stateful):
            restore(present, value)
        else:
            setattr(owner, name, value)


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, np.ndarray | np.number | int | float)
