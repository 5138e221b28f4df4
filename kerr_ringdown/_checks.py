"""Checks of users' input. Each error names the argument."""

import math
import warnings
from collections.abc import Callable, Collection, Hashable
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np

# A strain is of order 1e-21. A larger number than this is in other units, such as geometric ones.
LARGEST_STRAIN = 1e-12

_warned: set[Hashable] = set()
_Result = TypeVar("_Result")


def checked_once(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """Cache a function of users' options. It is called afresh for any that cannot be hashed."""
    cached = lru_cache(maxsize=4096, typed=True)(function)

    @wraps(function)
    def lookup(*options: Any) -> _Result:
        try:
            return cached(*options)
        except TypeError:
            return function(*options)

    return lookup


def warn_once(key: Hashable, message: str) -> None:
    """Warn the first time that `key` is seen, however often a sampler comes back."""
    if key not in _warned:
        _warned.add(key)
        warnings.warn(message, stacklevel=3)


def finite(name: str, value: Any) -> float:
    """Return one finite real number."""
    if type(value) is not float:
        try:
            if not isinstance(value, (float, int)) and (np.ndim(value) or np.iscomplexobj(value)):
                raise TypeError
            value = float(value)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be one real number, not {value!r}") from None
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return value


def positive(name: str, value: Any) -> float:
    """Return one finite number above zero."""
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number}")
    return number


def finite_array(name: str, value: Any) -> np.ndarray:
    """Return a float64 array with no NaN or infinity."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, not {value!r}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array


def within(name: str, value: Any, low: float, high: float = math.inf) -> Any:
    """Return a float, or an array of floats, inside the closed interval."""
    if isinstance(value, float) and low <= value <= high and value < math.inf:
        return float(value)
    array = finite_array(name, value)
    outside = (array < low) | (array > high)
    if outside.any():
        raise ValueError(f"{name} must be in [{low:g}, {high:g}], not {array[outside][0]}")
    return array if array.ndim else float(array)


def above(name: str, value: Any, low: float) -> Any:
    """Return a float, or an array of floats, strictly above `low`."""
    if isinstance(value, float) and low < value < math.inf:
        return float(value)
    array = finite_array(name, value)
    if (array <= low).any():
        bound = f"above {low:g}" if low else "positive"
        raise ValueError(f"{name} must be {bound}, not {array.min()}")
    return array if array.ndim else float(array)


def one_spin(name: str, value: Any) -> float:
    """Return one dimensionless spin."""
    if type(value) is float and -1 <= value <= 1:
        return value
    return within(name, finite(name, value), -1.0, 1.0)


def integer(name: str, value: Any) -> int:
    """Return a whole number, which may arrive as a float."""
    number = finite(name, value)
    if isinstance(value, (bool, np.bool_)) or not number.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return int(value) if isinstance(value, (int, np.integer)) else int(number)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return one of the named options. HDF5 files deliver text as bytes."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else value
    if not isinstance(text, str) or text not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}, not {value!r}")
    return str(text)


def flag(name: str, value: Any) -> bool:
    """Return a truth value, which ini files deliver as text or as a float."""
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).lower()
    # PyCBC reads a key with no value as the empty string, and means true by it.
    if text in ("true", "1", "1.0", "yes", ""):
        return True
    if text in ("false", "0", "0.0", "no", "none"):
        return False
    raise ValueError(f"{name} must be True or False, not {value!r}")
