"""The learned fits: ω̃ and σ up to l = 7 and n = 7. docs/accuracy.md describes their format."""

import json
import os
from bisect import bisect_right
from functools import cache, lru_cache
from math import acos, asin, pi
from typing import Any, NamedTuple

import numpy as np

from .._checks import warn_once
from .modes import Mode

FORMAT_VERSION = 1
FOLDER = os.path.join(os.path.dirname(__file__), "data")
INDEX_FILE = "index.json"
COEFFICIENT_FILE = "coefficients.npy"
DTYPE = "<c16"
_SIZE = 16
MAX_L = 7
# The largest |j| at which every mode of overtone n is checked against Leaver's method.
VALIDATED_SPIN = (0.99999, 0.99999, 0.99999, 0.99999, 0.9999, 0.9999, 0.999, 0.999)

_RIGHT_ANGLE = pi / 2
_BLOCK = 4096  # Spins at a time, so that their basis stays in the processor's cache.


class Family(NamedTuple):
    """ω̃ and σ of one mode, as rational functions of x = (2/π)·arcsin j on a few pieces.

    Piece k covers `edges[k]` to `edges[k + 1]`. Its columns are Chebyshev series on that interval:
    the denominator, the numerator of ω̃, then the numerator of σ for each of `lbars`. A mode is
    `zero_damped` if ω̃ = m/2 at j = 1.
    """

    edges: tuple[float, ...]
    pieces: tuple[np.ndarray, ...]
    lbars: tuple[int, ...]
    zero_damped: bool


class Store:
    """A folder of fits. Only the coefficients of the modes that are read leave the disk."""

    def __init__(self, folder: str = FOLDER) -> None:
        with open(os.path.join(folder, INDEX_FILE), encoding="utf-8") as stream:
            try:
                index = json.load(stream)
                version = index["version"]
            except (ValueError, LookupError, TypeError):
                raise ValueError(f"{stream.name} is not an index of learned fits") from None
        if version != FORMAT_VERSION:
            raise ValueError(
                f"the fits in {folder} have format version {version}, "
                f"but this release reads version {FORMAT_VERSION}"
            )
        self.modes: dict[str, Any] = index["modes"]
        self._path = os.path.join(folder, COEFFICIENT_FILE)
        # Bytes 8 and 9 of a .npy file give the length of the rest of its header.
        with open(self._path, "rb") as binary:
            self._offset = 10 + int.from_bytes(binary.read(10)[8:], "little")
        if os.path.getsize(self._path) != self._offset + _SIZE * index["coefficients"]:
            raise ValueError(f"{self._path} is cut short, or belongs to another {INDEX_FILE}")

    def read(self, l: int, m: int, n: int) -> Family:
        """The family of one mode with m ≥ 0."""
        entry = self.modes[f"{l}{m}{n}"]
        count, offset = sum(map(sum, entry["lengths"])), self._offset + _SIZE * entry["start"]
        coefficients = np.fromfile(self._path, DTYPE, count, offset=offset)
        position, pieces = 0, []
        for lengths in entry["lengths"]:
            piece = np.zeros((max(lengths), len(lengths)), complex)
            for column, length in enumerate(lengths):
                piece[:length, column] = coefficients[position : position + length]
                position += length
            pieces.append(piece)
        edges, lbars = tuple(entry["edges"]), tuple(entry["lbars"])
        return Family(edges, tuple(pieces), lbars, entry["zero_damped"])


_shipped = cache(Store)


def reflect(family: Family, l: int) -> Family:
    """Return the family of -m: ω̃(-j), and (-1)^(l + l̄)·σ(-j)."""
    signs = (-1.0) ** np.array([0, 0, *(l + lbar for lbar in family.lbars)])
    pieces = (piece * signs * (-1.0) ** np.arange(len(piece))[:, None] for piece in family.pieces)
    return family._replace(
        edges=tuple(-edge for edge in reversed(family.edges)), pieces=tuple(pieces)[::-1]
    )


@cache
def family(mode: Mode) -> Family:
    """The shipped fits of a mode of either sign of m."""
    if mode.l > MAX_L or mode.n >= len(VALIDATED_SPIN):
        raise ValueError(
            f"modes: the mode {mode.label}, (l, m, n) = {tuple(mode)}, is not fitted in "
            f"fits='learned', which has l <= {MAX_L} and n <= {len(VALIDATED_SPIN) - 1}"
        )
    stored = _shipped().read(mode.l, abs(mode.m), mode.n)
    return reflect(stored, mode.l) if mode.m < 0 else stored


def warn_if_unvalidated(mode: Mode, size: float) -> None:
    """Warn, once for each mode, if a spin of this size is beyond its validated range."""
    if size > VALIDATED_SPIN[mode.n]:
        warn_once(
            ("validated", mode),
            f"the learned fits of the mode {mode.label} are validated for |spin| <= "
            f"{VALIDATED_SPIN[mode.n]}, and may be less exact at |spin| = {size}",
        )


def chebyshev_rows(t: np.ndarray, count: int) -> np.ndarray:
    """T[k](t) for k < `count`, one to a row."""
    rows = np.empty((max(count, 2), t.size))
    rows[0], rows[1] = 1, t
    twice = 2 * t
    for k in range(2, count):
        np.multiply(twice, rows[k - 1], out=rows[k])
        rows[k] -= rows[k - 2]
    return rows[:count]


def _restricted(fits: Family, low: float, high: float) -> np.ndarray:
    """The same polynomials, as Chebyshev series on an interval inside one of their pieces."""
    index = bisect_right(fits.edges, low) - 1
    piece, (start, stop) = fits.pieces[index], fits.edges[index : index + 2]
    if (start, stop) == (low, high):
        return piece
    count = len(piece)
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    outer = ((high - low) * nodes + (high + low - start - stop)) / (stop - start)
    series = chebyshev_rows(nodes, count) @ chebyshev_rows(outer, count).T @ piece * (2 / count)
    series[0] /= 2
    return series


class Stack:
    """Some ω̃ and σ of some modes, from one product with a vector of Chebyshev polynomials.

    The values are ω̃ of each mode, then σ for each mode's `lbars` in turn.
    """

    def __init__(
        self,
        modes: tuple[Mode, ...],
        lbars: tuple[tuple[int, ...], ...],
        families: tuple[Family, ...] | None = None,
    ) -> None:
        self.modes, self.lbars = modes, lbars
        self._families = families or tuple(map(family, modes))
        self._validated = min(VALIDATED_SPIN[mode.n] for mode in modes)
        self._edges = sorted({edge for fits in self._families for edge in fits.edges})
        self._inner_edges = self._edges[1:-1]
        self._pieces: list[Any] = [None] * (len(self._edges) - 1)
        terms = [(index, lbar) for index, some in enumerate(lbars) for lbar in some]
        self._owners = [*range(len(modes)), *(index for index, _ in terms)]
        self._columns = [1] * len(modes)
        self._columns += [2 + self._families[index].lbars.index(lbar) for index, lbar in terms]
        self._width = len(self._owners)
        self._diagonals = np.array(
            [k for k, (index, lbar) in enumerate(terms, len(modes)) if lbar == modes[index].l], int
        )

    def _build(self, index: int) -> tuple[float, float, np.ndarray, np.ndarray]:
        """Lay every numerator, then each one's denominator, side by side as real columns."""
        low, high = self._edges[index : index + 2]
        series = [_restricted(fits, low, high) for fits in self._families]
        table = np.zeros((max(map(len, series)), 2, self._width), complex)
        for k, (owner, column) in enumerate(zip(self._owners, self._columns, strict=True)):
            table[: len(series[owner]), :, k] = series[owner][:, [column, 0]]
        table = table[: np.flatnonzero(table.any(axis=(1, 2)))[-1] + 1]
        orders = np.arange(float(len(table)))
        matrix = table.reshape(len(table), -1).view(float)
        self._pieces[index] = (high + low) / 2, (high - low) / 2, orders, matrix
        return self._pieces[index]

    def __call__(self, spin: Any) -> np.ndarray:
        if type(spin) is not float or not -self._validated <= spin <= self._validated:
            return self._anywhere(np.asarray(spin))
        x = asin(spin) / _RIGHT_ANGLE
        index = bisect_right(self._inner_edges, x)
        centre, half, orders, matrix = self._pieces[index] or self._build(index)
        sums = np.cos(orders * acos((x - centre) / half)).dot(matrix).view(complex)
        values = sums[: self._width] / sums[self._width :]
        if self._diagonals.size:
            values.imag[self._diagonals] = 0
        return values

    def single(self, spin: Any) -> Any:
        """The last value alone, which for one spin needs no arithmetic on arrays of them."""
        if type(spin) is not float or not -self._validated <= spin <= self._validated:
            values = self._anywhere(np.asarray(spin))
            return np.ascontiguousarray(values[..., -1]) if values.ndim > 1 else complex(values[-1])
        x = asin(spin) / _RIGHT_ANGLE
        index = bisect_right(self._inner_edges, x)
        centre, half, orders, matrix = self._pieces[index] or self._build(index)
        sums = np.cos(orders * acos((x - centre) / half)).dot(matrix).tolist()
        last = 2 * self._width - 2
        value = complex(sums[last], sums[last + 1]) / complex(sums[-2], sums[-1])
        return complex(value.real) if self._diagonals.size else value

    def _anywhere(self, spins: np.ndarray) -> np.ndarray:
        size = float(np.abs(spins).max(initial=0))
        for mode in self.modes:
            warn_if_unvalidated(mode, size)
        values = self.at_angles(np.arcsin(spins.ravel()) / _RIGHT_ANGLE)
        return values.reshape(*spins.shape, self._width)

    def at_angles(self, angles: np.ndarray) -> np.ndarray:
        """One row of values for each x = (2/π)·arcsin j, with no warning."""
        values = np.empty((angles.size, self._width), complex)
        indices = np.searchsorted(self._inner_edges, angles, side="right")
        for index in np.flatnonzero(np.bincount(indices)).tolist():
            centre, half, orders, matrix = self._pieces[index] or self._build(index)
            # The denominators of ω̃ come first, and σ shares them.
            matrix = matrix[:, : 2 * (self._width + len(self.modes))]
            members = np.flatnonzero(indices == index)
            for start in range(0, members.size, _BLOCK):
                block = members[start : start + _BLOCK]
                basis = chebyshev_rows((angles[block] - centre) / half, orders.size)
                sums = (basis.T @ matrix).view(complex)
                ratios = (1 / sums[:, self._width :]).take(self._owners, axis=1)
                ratios *= sums[:, : self._width]
                values[block] = ratios
        values.imag[:, self._diagonals] = 0
        # Round-off must not leave a damping of either sign at the extremal limit.
        for column, (mode, fits) in enumerate(zip(self.modes, self._families, strict=True)):
            if fits.zero_damped:
                values[angles == (1 if mode.m > 0 else -1), column] = abs(mode.m) / 2
        return values


def stack(modes: tuple[Mode, ...], mixing: bool) -> Stack:
    """The evaluator of these modes, with or without their mixing coefficients."""
    return Stack(modes, tuple(family(mode).lbars if mixing else () for mode in modes))


@lru_cache(maxsize=2048)
def _alone(mode: Mode, lbars: tuple[int, ...] = ()) -> Stack:
    return Stack((mode,), (lbars,))


def frequency(mode: Mode, spin: Any) -> Any:
    """M·ω̃ at a checked spin."""
    return _alone(mode).single(spin)


def mixing(lbar: int, mode: Mode, spin: Any) -> Any:
    """σ at a checked spin; 0 for an l̄ whose σ is below the fits' accuracy at every spin."""
    if lbar in family(mode).lbars:
        return _alone(mode, (lbar,)).single(spin)
    return np.zeros(spin.shape, complex) if isinstance(spin, np.ndarray) else 0j
