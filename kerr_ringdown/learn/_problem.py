"""The learners' input, checked once. Points may be arrays, or columns that come with names."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import choice, positive
from ._basis import KINDS, Exponents
from ._known import Known, parse_known

MAX_DEGREE, USUAL_DEGREE = 200, 6
MAX_CANDIDATES, QUICK_CANDIDATES = 2000, 500


@dataclass(frozen=True)
class Problem:
    """Samples, and everything that is asked of their formula.

    Each residual has a factor, which is the root of its weight; 1 stands for the `top_weight`.
    `rows` numbers the samples as the user gave them, and is -1 for a stand-in within a gap.
    """

    x: np.ndarray  # (samples, variables)
    f: np.ndarray
    factors: np.ndarray
    rows: np.ndarray
    top_weight: float
    epsilon: float
    names: tuple[str, ...]
    target: str
    rational: bool
    max_degree: int
    max_terms: int
    accuracy: float
    basis: str
    box: np.ndarray
    active: tuple[int, ...]
    pin_points: np.ndarray
    pin_values: np.ndarray
    forced: tuple[Exponents, ...]
    forced_denominator: tuple[Exponents, ...]
    allow_poles: bool
    known: Known
    period: float | None
    fewest_samples: int

    def take(self, rows: np.ndarray) -> Problem:
        x, f, factors = self.x[rows], self.f[rows], self.factors[rows]
        return replace(self, x=x, f=f, factors=factors, rows=self.rows[rows])

    def candidates(self, degree: int) -> int:
        """How many terms there are up to a degree. A ratio counts both polynomials."""
        return math.comb(len(self.active) + degree, degree) * (1 + self.rational)


def numbers(name: str, values: Any, *, allow_complex: bool = False) -> np.ndarray:
    """An array of finite doubles, or an error that names the first value that is not."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; remove those samples")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if array.dtype.kind == "c" and not allow_complex:
        raise ValueError(f"{name} must be real, but is complex")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        kind = "NaN" if np.isnan(array[place]) else "infinite"
        raise ValueError(f"{name}{list(place) or ''} is {kind}; every number must be finite")
    return array


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def fingerprints(rows: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row of doubles."""
    hashes = np.zeros(len(rows), dtype=np.uint64)
    for column in rows.T:
        hashes = (hashes ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return hashes


def _samples(x: Any, f: Any, weights: Any) -> tuple[np.ndarray, ...]:
    """The points, values, weights and numbers of the samples whose weight is not zero."""
    points, values = numbers("x", x), numbers("f", f, allow_complex=True)
    if points.ndim not in (1, 2) or points.shape[1:] == (0,):
        raise ValueError(
            f"x must have shape (samples,) or (samples, dimensions), not {points.shape}"
        )
    if values.shape not in ((len(points),), (len(points), 1)):
        raise ValueError(
            f"mismatched shapes: x has shape {points.shape}, so f must have shape "
            f"({len(points)},), not {values.shape}"
        )
    points, values = points[:, None] if points.ndim == 1 else points, values.ravel()
    shares = np.ones(len(values)) if weights is None else numbers("weights", weights)
    if shares.shape != values.shape:
        raise ValueError(f"weights must have shape {values.shape}, like f, not {shares.shape}")
    if (shares < 0).any():
        first = int(np.argmax(shares < 0))
        raise ValueError(f"weights must not be negative, but weights[{first}] is {shares[first]}")
    if weights is not None and not shares.any():
        raise ValueError("too few samples: all weights are zero")
    rows = np.flatnonzero(shares)
    return points[rows], values[rows], shares[rows], rows


def parse_names(names: Sequence[str] | None, dimensions: int) -> tuple[str, ...]:
    """A distinct name for each variable."""
    if names is None:
        return ("x",) if dimensions == 1 else tuple(f"x{i}" for i in range(dimensions))
    labels = (names,) if isinstance(names, str) else tuple(names)
    if not all(isinstance(label, str) and label for label in labels):
        raise ValueError(f"names must be non-empty strings, not {labels!r}")
    if not len(labels) == len(set(labels)) == dimensions:
        raise ValueError(f"names must hold {dimensions} different names, not {labels!r}")
    return tuple(map(str, labels))


def parse_problem(asked: Any, rational: bool) -> Problem:
    """Check the learners' arguments, which are attributes of `asked`, against each other."""
    x, names, accuracy = asked.x, asked.names, asked.accuracy
    if columns := column_names(x):
        names = (names,) if isinstance(names, str) else names
        names = columns if names is None and len(set(columns)) == len(columns) else names
        if names is not None and (named := by_name(x, tuple(names), renaming=True)) is not None:
            x = named
    x, f, weights, rows = _samples(x, asked.f, asked.weights)
    count, dimensions = x.shape
    names = parse_names(names, dimensions)
    known = parse_known(asked.factor, asked.offset, asked.symmetry, names)
    if count < 3:
        raise ValueError(f"too few samples: {count} given, and at least 3 are needed")
    degree = USUAL_DEGREE if asked.max_degree is None else asked.max_degree
    degree = whole_number("max_degree", degree, 0)
    if accuracy is not None and not (numbers("accuracy", accuracy).ndim == 0 and 0 < accuracy < 1):
        raise ValueError(f"accuracy is a relative error between 0 and 1, not {accuracy!r}")
    if not isinstance(asked.target, str) or not asked.target:
        raise ValueError(f"target must be a non-empty string, not {asked.target!r}")
    pin_points, pin_values = _pins(asked.pinned, dimensions)
    f = f.astype(np.result_type(f, pin_values))
    if asked.period is not None and np.iscomplexobj(f):
        raise ValueError("period needs real values, but these are complex")
    points = np.vstack([x, pin_points])
    active = _informative(points)
    top, bottom = (
        _terms(name, getattr(asked, name, ()), dimensions, degree, active)
        for name in ("forced", "forced_denominator")
    )
    for terms, below in ((top, False), (bottom, True)):
        if terms and not known.allows(np.array(terms), denominator=below).all():
            raise ValueError(f"some of the forced terms {list(terms)} break the symmetry")
    required = len(top) + max(len(bottom) - 1, 0)
    needed = max(len(active) + 2 - len(pin_values), required + 1, 3)
    if count < needed:
        raise ValueError(
            f"too few samples: {count} given, and {len(active)} variables with {required} "
            f"forced terms need at least {needed}"
        )
    # With its mirror images the box has its middle at zero, so each term has a parity.
    corners = known.with_mirror_images(_box(asked.domain, points).T)
    given = np.asarray(asked.f).dtype
    most = MAX_CANDIDATES if asked.max_terms is None else asked.max_terms
    problem = Problem(
        x=x,
        f=f,
        factors=np.sqrt(weights) / np.sqrt(weights.max()),
        rows=rows,
        top_weight=float(weights.max()),
        epsilon=float(max(np.finfo(given if given.kind in "fc" else float).eps, np.spacing(1.0))),
        names=names,
        target=asked.target,
        rational=rational,
        max_degree=degree,
        max_terms=whole_number("max_terms", most, required or 1),
        accuracy=float(accuracy or 0),
        basis=choice("basis", asked.basis, KINDS),
        box=np.array([corners.min(axis=0), corners.max(axis=0)]).T,
        active=active,
        pin_points=pin_points,
        pin_values=pin_values,
        forced=top,
        forced_denominator=bottom,
        allow_poles=bool(getattr(asked, "allow_poles", False)),
        known=known,
        period=None if asked.period is None else positive("period", asked.period),
        fewest_samples=needed,
    )
    if asked.max_degree is None and problem.candidates(degree) > QUICK_CANDIDATES:
        # In many variables the search starts low, and `raising_degree` goes on from there.
        quick = [d for d in range(degree) if 2 * problem.candidates(d) <= QUICK_CANDIDATES]
        degree = max(1, *quick, *map(sum, ((), *top, *bottom)))
    if degree > MAX_DEGREE or problem.candidates(degree) > MAX_CANDIDATES:
        raise ValueError(
            f"too many candidate terms: max_degree={degree} in {len(active)} variables gives "
            f"{problem.candidates(degree)}, and the limits are {MAX_CANDIDATES} terms and degree "
            f"{MAX_DEGREE}; lower max_degree or use fewer variables"
        )
    if degree + max(map(sum, [(), *(known.factor or ()), *(known.offset or ())])) > MAX_DEGREE:
        raise ValueError(f"with the factor or the offset, the degree may pass {MAX_DEGREE}")
    return replace(problem, max_degree=degree)


def _informative(points: np.ndarray) -> tuple[int, ...]:
    """The variables that are neither constant nor a copy of an earlier one."""
    first: dict[bytes, int] = {}
    for variable, column in enumerate(points.T):
        if np.ptp(column) > 4 * np.spacing(abs(column[0])):
            first.setdefault(column.tobytes(), variable)
    return tuple(first.values())


def _pins(pinned: Mapping[Any, complex] | None, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    if pinned is not None and not isinstance(pinned, Mapping):
        raise ValueError(f"pinned must map points to values, as in {{0.0: 1.5}}, not {pinned!r}")
    points = [np.atleast_1d(numbers("a pinned point", point)) for point in pinned or {}]
    values = numbers("pinned values", list((pinned or {}).values()), allow_complex=True)
    if values.ndim != 1 or any(point.shape != (dimensions,) for point in points):
        raise ValueError(f"each pinned point needs {dimensions} coordinate(s) and one value")
    return np.reshape(points, (len(points), dimensions)), values


def _terms(
    name: str, terms: Iterable[Any], dimensions: int, max_degree: int, active: Sequence[int]
) -> tuple[Exponents, ...]:
    if not isinstance(terms, Iterable):
        raise ValueError(f"{name} must be a list of exponent tuples, not {terms!r}")
    parsed = []
    for term in terms:
        powers = term if isinstance(term, Iterable) else (term,)
        exponents = tuple(whole_number(f"an exponent in {name}", power, 0) for power in powers)
        if len(exponents) != dimensions:
            raise ValueError(f"the {name} term {term!r} needs {dimensions} exponents")
        if sum(exponents) > max_degree:
            raise ValueError(f"the {name} term {term!r} is beyond max_degree={max_degree}")
        if sum(exponents[variable] for variable in active) < sum(exponents):
            raise ValueError(f"the {name} term {term!r} uses a constant or duplicated variable")
        parsed.append(exponents)
    return tuple(dict.fromkeys(parsed))


def _box(domain: ArrayLike | None, points: np.ndarray) -> np.ndarray:
    tight = np.array([(column.min(), column.max()) for column in points.T])
    if domain is None:
        return tight
    box = np.atleast_2d(numbers("domain", domain))
    if box.shape != tight.shape:
        raise ValueError(f"domain must hold a pair (low, high) for each of {len(tight)} variables")
    slack = 1e-12 * np.abs(tight).max(axis=1)
    if (box[:, 0] > tight[:, 0] + slack).any() or (box[:, 1] < tight[:, 1] - slack).any():
        raise ValueError(
            f"domain {box.tolist()} must contain the points, which span {tight.tolist()}"
        )
    return box


def column_names(x: Any) -> tuple[str, ...] | None:
    """The names of the columns of `x`, if it has columns and all are named by text."""
    names = getattr(getattr(x, "dtype", None), "names", None) or getattr(x, "columns", None)
    if names is None and isinstance(x, Mapping):
        names = x.keys()
    if names is None or not all(isinstance(name, str) and name for name in names):
        return None
    return tuple(names) or None


def by_name(x: Any, names: Sequence[str], *, renaming: bool = False) -> np.ndarray | None:
    """The named columns along a last axis, or None if `x` is to be read by position.

    With `renaming`, the names are meant to replace any others that the columns have.
    """
    columns = column_names(x)
    if columns is None and getattr(getattr(x, "index", None), "ndim", 0) == 1:
        # A pandas Series is a row if its labels name some variable.
        labels = tuple(x.index)
        columns = labels if set(labels) & set(names) else None
    if columns is None:
        return None
    missing = [name for name in names if name not in columns]
    if not missing:
        if repeated := [name for name in names if columns.count(name) > 1]:
            raise ValueError(f"x has several columns named {repeated[0]!r}")
        arrays = [numbers(f"x[{name!r}]", x[name], allow_complex=True) for name in names]
        try:
            return np.stack(np.broadcast_arrays(*arrays), axis=-1)
        except ValueError:
            shapes = [array.shape for array in arrays]
            raise ValueError(f"the columns {list(names)} of x have the shapes {shapes}") from None
    lacks = f"x lacks the column {missing[0]!r}: it has {list(columns)}, for {list(names)}"
    is_array = not (isinstance(x, Mapping) or getattr(getattr(x, "dtype", None), "names", None))
    is_in_order = len(columns) == len(names) and all(
        column == name or column not in names for column, name in zip(columns, names, strict=True)
    )
    if not (is_array and is_in_order):
        raise ValueError(lacks)
    if not renaming and tuple(names) != parse_names(None, len(names)):
        warnings.warn(f"{lacks}; the columns are read in that order", stacklevel=4)
    return None


def read_points(x: Any, names: Sequence[str]) -> tuple[np.ndarray, tuple[int, ...]]:
    """Points as rows, and the shape that their values take."""
    points, dimensions = by_name(x, names), len(names)
    if points is None:
        points = numbers("x", x, allow_complex=True)
        if dimensions == 1 and not (points.ndim == 2 and points.shape[1] == 1):
            points = points[..., None]
    if points.shape[-1:] != (dimensions,):
        raise ValueError(f"x must have shape (..., {dimensions}), not {points.shape}")
    return points.reshape(-1, dimensions), points.shape[:-1]
