"""A learned formula, as a value."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import above
from ._basis import Exponents, as_arrays
from ._export import as_c, as_equation, as_python
from ._formula import Formula
from ._poles import roots
from ._problem import numbers, read_points, whole_number
from ._storage import formula_from, formula_values, read_json, write_json

_BLOCK_ROWS = 8192


class Model(Formula):
    """A polynomial or rational formula, from `gmvp`, `gmvr` or `load_model`. Call it on points.

    Attributes
    ----------
    names, target
        The names of the variables and of the value.
    domain
        A pair (low, high) for each variable.
    basis
        Has `kind`, `origin` and `scale`: terms are powers, or Chebyshev polynomials, of
        (x - origin) / scale.
    basis_numerator, basis_denominator
        {exponents: coefficient} in that basis. The model is evaluated from these.
    errors
        How well it fits: `relative`, `rms`, `maximum`, `leave_one_out`, `cross_validation`.
    history
        The steps of the search, each with `degree`, `terms` and `error`.
    refinement
        The relative error at each iteration of the refinement of the final terms.
    period
        The period of the values, or None. The formula itself is continuous, and is not wrapped.
    outliers
        The rows, from 0, that `robust` set aside.

    Examples
    --------
    >>> import kerr_ringdown as kr
    >>> q, chi = np.random.default_rng(0).uniform(0, 1, (2, 30))
    >>> model = kr.gmvp({"q": q, "chi": chi}, 1 + 2 * q * chi**2)
    >>> print(model)
    f = 1 + 2*q*chi^2
    >>> print(round(model({"chi": 0.5, "q": 0.2}), 6))
    1.1
    """

    @property
    def numerator(self) -> dict[Exponents, complex]:
        """{exponents: coefficient} in plain powers of the user's variables."""
        return self.basis.ratio(self.basis_numerator, self.basis_denominator)[0]

    @property
    def denominator(self) -> dict[Exponents, complex]:
        """Like `numerator`. Its lowest term has the coefficient 1."""
        return self.basis.ratio({}, self.basis_denominator)[1]

    def __call__(self, x: ArrayLike) -> Any:
        """The values at points of shape (..., dimensions); in one variable, of any shape.

        A DataFrame, one of its rows, a mapping or a structured array is read by `names`.
        """
        return self.derivative(x, (0,) * len(self.names))

    def derivative(self, x: ArrayLike, order: int | Sequence[int] = 1) -> Any:
        """A derivative at x. `order` has an entry for each variable: (1, 2) is ∂³/∂x₀∂x₁²."""
        orders = tuple(whole_number("order", k, 0) for k in np.atleast_1d(order).tolist())
        if len(orders) != len(self.names):
            raise ValueError(f"order needs an entry for each of {self.names}, not {order!r}")
        points, shape = read_points(x, self.names)
        blocks = [
            self._differentiate(points[start : start + _BLOCK_ROWS], orders)
            for start in range(0, max(len(points), 1), _BLOCK_ROWS)
        ]
        return np.concatenate(blocks).reshape(shape)[()]

    def gradient(self, x: ArrayLike) -> np.ndarray:
        """The first derivatives at x, along a new last axis."""
        unit = np.eye(len(self.names), dtype=int).tolist()
        return np.stack([self.derivative(x, order) for order in unit], axis=-1)

    def uncertainty(self, x: ArrayLike, weights: ArrayLike | None = None) -> Any:
        """The standard deviation of a new observation at x, in the units of the values.

        It adds the noise to the error of the coefficients. Its size comes from samples that were
        left out: one at a time, or by folds of the whole search if `folds` was given.

        Parameters
        ----------
        x
            Points, as for calling the model.
        weights
            Those of the new observations; by default, the median weight of the samples.

        Examples
        --------
        >>> import kerr_ringdown as kr
        >>> x = np.linspace(0, 1, 500)
        >>> model = kr.gmvp(x, x + np.random.default_rng(0).normal(0, 0.1, 500))
        >>> print(round(model.uncertainty(0.5), 2))
        0.1
        """
        if self.scatter is None:
            raise ValueError(
                "this model holds no uncertainty: it was saved by a release without one, or had "
                "too few samples to leave any out; learn it again"
            )
        points, shape = read_points(x, self.names)
        noise: Any = self.scatter.noise
        if weights is not None:
            noise = noise * np.sqrt(self.scatter.weight / above("weights", weights, 0.0))
        blocks = np.array_split(points, 1 + len(points) // _BLOCK_ROWS)
        own = [self.scatter.of_formula(self.basis, block, self(block)) for block in blocks]
        return np.hypot(noise, np.concatenate(own).reshape(shape))[()]

    def is_outside(self, x: ArrayLike) -> Any:
        """Whether each point lies outside the training data, so that the model extrapolates.

        True is certain: the point is beyond `domain`, or beyond the convex hull of the samples,
        the pins and their mirror images. A point just beyond the hull may pass as inside.

        Parameters
        ----------
        x
            Real points, as for calling the model.

        Examples
        --------
        >>> import kerr_ringdown as kr
        >>> kr.gmvp([0, 1, 2, 3], [1, 3, 5, 7]).is_outside([1.5, 4]).tolist()
        [False, True]
        """
        points, shape = read_points(x, self.names)
        points = numbers("x", points)
        low, high = np.transpose(self.domain)
        outside = ((points < low) | (points > high)).any(axis=1)
        if self.region is not None:
            outside |= self.region.margin(points) < 0
        return outside.reshape(shape)[()]

    def poles(self) -> np.ndarray:
        """The complex zeros of the denominator, for a model of one variable."""
        if len(self.names) != 1:
            raise ValueError(f"poles are points only in one variable, not in {len(self.names)}")
        exponents, coefficients = as_arrays(self._bottom)
        return np.sort(roots(self.basis, 0, exponents[:, 0], coefficients))

    def formula(self, digits: int = 6) -> str:
        """The formula as text, with this many significant digits."""
        return as_equation(self, whole_number("digits", digits, 1), latex=False)

    def to_latex(self, digits: int = 6) -> str:
        """The formula for LaTeX's math mode."""
        return as_equation(self, whole_number("digits", digits, 1), latex=True)

    def to_python(self, name: str = "model") -> str:
        """The source of a function of numbers or arrays, at full precision and with no imports."""
        return as_python(self, name)

    def to_c(self, name: str = "model") -> str:
        """The source of a C99 function, at full precision."""
        return as_c(self, name)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write versioned JSON that `load_model` reads back bit for bit."""
        write_json(formula_values(self), path, overwrite)

    def __str__(self) -> str:
        return self.formula()

    def __repr__(self) -> str:
        return f"<Model {self.formula()}>"

    def _repr_latex_(self) -> str:
        return f"${self.to_latex()}$"

    def _differentiate(self, points: np.ndarray, orders: Exponents) -> np.ndarray:
        """Solve Leibniz's rule for P = f Q, from the lowest derivative of f upward."""
        (top, a), (bottom, b) = as_arrays(self._top), as_arrays(self._bottom)
        below: dict[Exponents, np.ndarray] = {}
        found: dict[Exponents, np.ndarray] = {}
        for order in itertools.product(*(range(k + 1) for k in orders)):
            below[order] = self.basis.matrix(points, bottom, order) @ b
            total = self.basis.matrix(points, top, order) @ a
            for lower, derivative in found.items():
                rest = tuple(k - j for k, j in zip(order, lower, strict=True))
                if min(rest) >= 0:
                    ways = math.prod(map(math.comb, order, lower))
                    total = total - ways * derivative * below[rest]
            found[order] = total / below[(0,) * len(order)]
        return found[orders]


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model that `Model.save` wrote, in any release. A damaged file raises ValueError.

    Parameters
    ----------
    path
        The JSON file.

    Examples
    --------
    >>> import tempfile
    >>> import kerr_ringdown as kr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     kr.gmvp([0, 1, 2, 3], [1, 3, 5, 7]).save(f"{folder}/line.json")
    ...     print(kr.load_model(f"{folder}/line.json"))
    f = 1 + 2*x
    """
    return Model(**vars(read_json(path, "model", formula_from)))
