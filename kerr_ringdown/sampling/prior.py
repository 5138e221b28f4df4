"""Priors, as maps of the unit cube. docs/priors.md describes what they can hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from ..likelihood.parameters import KINDS, Kind, Range, has_role, kind_of, split_name
from ..likelihood.spectra import Spectrum
from .distributions import (
    Columns,
    Distribution,
    GaussianAmplitude,
    GaussianEllipticity,
    Isotropic,
    Unhidden,
    Uniform,
)

# Free sinusoids ascend in frequency, or descend in damping time: the gap's name, and its sign.
ORDERS = {"frequency": ("gap", 1), "damping_time": ("damping_gap", -1)}
# The share of the prior that meets the constraints is counted from so many draws, or kept ones.
_MOST_DRAWS, _ENOUGH_KEPT, _LEAST_KEPT, _BATCH = 4_000_000, 100_000, 100, 20_000


def _of_sinusoids(kind: str, names: Iterable[str]) -> list[str]:
    return sorted(name for name in names if name.startswith(f"{kind}_free"))


def gaps(values: Columns, order: str) -> dict[str, np.ndarray]:
    """How far each free sinusoid lies beyond the one before. They are in order if none is < 0."""
    gap, sign = ORDERS[order]
    return {
        later.replace(order, gap): sign * (values[later] - values[earlier])
        for earlier, later in pairwise(_of_sinusoids(order, values))
    }


def _count(values: Columns) -> int:
    return len(next(iter(values.values())))


def rows(values: Columns, chosen: np.ndarray | slice) -> dict[str, np.ndarray]:
    """The chosen points of every column."""
    return {name: column[chosen] for name, column in values.items()}


class Prior:
    """A product of distributions, cut down by constraints and normalised again.

    Parameters
    ----------
    factors : mapping
        Each parameter's `Distribution`, or a range. A range is uniform, and fixes the parameter
        if it has no width. The whole range of ``theta_jn`` is isotropic, or `Unhidden`.
    spectrum, free_polarization
        Needed for priors on amplitudes, and for constraints. A mode with an ``amplitude_scale``
        has Gaussian quadratures, which imply those of its distributions that are not given.
    kinds : mapping
        The `Kind` of each parameter that is neither built in nor the spectrum's: a response's.
    order : {"frequency", "damping_time", None}
        What orders the free sinusoids, so that their labels cannot swap.
    limits : mapping
        The range to which each of some `quantities` is constrained.
    convert : callable
        Maps columns of parameters to columns of further quantities.
    derived : sequence of str
        The model's parameters that come from `convert`, and have no factor.
    isotropic : bool
        Keep that range isotropic, although this rewards the inclinations that hide weak modes.
    """

    def __init__(
        self,
        factors: Mapping[str, Range | Distribution],
        *,
        spectrum: Spectrum | None = None,
        kinds: Mapping[str, Kind] | None = None,
        free_polarization: bool = False,
        order: str | None = "frequency",
        limits: Mapping[str, Range] | None = None,
        convert: Callable[[dict[str, np.ndarray]], Columns] | None = None,
        derived: Sequence[str] = (),
        isotropic: bool = False,
    ) -> None:
        self.spectrum, self.free_polarization = spectrum, free_polarization
        self.labels = spectrum.modes.labels if spectrum else ()
        self.kinds = {name: kind for name in factors if (kind := kind_of(name))}
        self.kinds |= {**(spectrum.parameters if spectrum else {}), **(kinds or {})}
        self.limits, self.convert, self.derived = dict(limits or {}), convert, tuple(derived)
        self.factors = {name: _distribution(name, each) for name, each in factors.items()}
        whole = factors.get("theta_jn") == (0, math.pi)
        if spectrum and whole and not isotropic and (weak := _hideable(spectrum, factors)):
            self.factors["theta_jn"] = Unhidden(spectrum.modes, weak)
        self.ranges = {name: each.ranges[name] for name, each in self.factors.items()}
        self.sampled = tuple(name for name, (low, high) in self.ranges.items() if low < high)
        self.orthonormal = any(split_name(n)[0] == "orthonormal_amplitude" for n in factors)
        implied = self._implied()
        self.factors |= implied
        self.variables = (*self.sampled, *implied)
        self._chain = self._in_order_of_conditions()

        self.order = order if order and len(_of_sinusoids(order, self.ranges)) > 1 else None
        self.ascending: list[str] = []  # those that `transform` itself keeps in order
        if self.order:
            gap, sign = ORDERS[self.order]
            names = _of_sinusoids(self.order, self.ranges)
            if self._are_alike(names):
                self.ascending = names[::sign]
            else:
                self.limits |= {name.replace(self.order, gap): (0, math.inf) for name in names[1:]}

    def _implied(self) -> dict[str, Distribution]:
        implied: dict[str, Distribution] = {}
        for label in self.labels:
            if f"amplitude_scale_{label}" in self.factors:
                each: list[Distribution] = [
                    GaussianAmplitude(label, self.free_polarization),
                    Uniform(f"phase_{label}", *KINDS["phase"].default_range),
                    GaussianEllipticity(f"ellipticity_{label}", -1.0, 1.0),
                    Uniform(f"angle_{label}", *KINDS["angle"].default_range),
                ]
                implied |= {n: d for d in each[: 2 + 2 * self.free_polarization] for n in d.ranges}
        return {n: d for n, d in implied.items() if n not in (*self.factors, *self.derived)}

    def _in_order_of_conditions(self) -> list[Distribution]:
        needs = {name: each.given for name, each in self.factors.items()}
        for name, given in needs.items():
            if missing := [other for other in given if other not in needs]:
                raise ValueError(f"the prior on {name} depends on {missing[0]}, which has none")
        try:
            chain = [self.factors[name] for name in TopologicalSorter(needs).static_order()]
        except CycleError as error:
            raise ValueError(f"the priors on {error.args[1]} depend on each other") from None
        return list({id(each): each for each in chain}.values())

    def _are_alike(self, names: list[str]) -> bool:
        """Whether these parameters are independent, and share one distribution."""
        each = [self.factors[name] for name in names]
        if any(d.given or len(d.ranges) > 1 for d in each) or not set(names) <= set(self.sampled):
            return False
        units = np.linspace(0.01, 0.99, 9)[None]
        return all(
            np.array_equal(d.transform(units, {}), each[0].transform(units, {})) for d in each
        )

    def transform(
        self, points: np.ndarray, names: Sequence[str] | None = None
    ) -> dict[str, np.ndarray]:
        """The parameters at `points` (names, count) of the unit cube, with the fixed ones.

        The `names` are by default the `sampled` ones. Constraints are left to `allows`.
        """
        units = dict(zip(self.sampled if names is None else names, points, strict=False))
        # The largest of k uniform numbers is u^(1/k), and the others are uniform below it.
        ceiling = 1.0
        for rank, name in reversed(list(enumerate(self.ascending, 1))):
            units[name] = ceiling = ceiling * units[name] ** (1 / rank)
        zeros = np.zeros(points.shape[1])
        units |= {name: zeros for name in self.ranges if name not in self.sampled}
        values: dict[str, np.ndarray] = {}
        for each in self._chain:
            if all(name in units for name in each.ranges):
                drawn = each.transform(np.array([units[name] for name in each.ranges]), values)
                values.update(zip(each.ranges, drawn, strict=True))
        values = {name: values[name] for name in self.factors if name in values}
        if self.convert and self.derived:
            converted = self.convert(self._padded(values))
            values |= {name: converted[name] + zeros for name in self.derived}
        return self.with_ratios(values)

    def _padded(self, values: Columns) -> dict[str, np.ndarray]:
        """With stand-ins for the amplitudes not yet drawn, as a conversion may ask for them."""
        ones = np.ones(_count(values))
        return self.with_ratios(
            {name: values.get(name, ones / 2) for name in self.factors} | {**values}
        )

    def with_ratios(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Add the amplitude that each ratio to the first mode's sets, or the reverse."""
        first, *others = self.labels or ("",)
        if (reference := values.get(f"amplitude_{first}")) is not None:
            for label in others:
                amplitude, ratio = f"amplitude_{label}", f"amplitude_ratio_{label}"
                if ratio in values:
                    values.setdefault(amplitude, values[ratio] * reference)
                elif amplitude in values and (
                    self.convert or ratio in (*self.factors, *self.limits)
                ):
                    with np.errstate(divide="ignore", invalid="ignore"):
                        values[ratio] = values[amplitude] / reference
        return values

    def quantities(self, values: Columns) -> dict[str, np.ndarray]:
        """All that a constraint can name, at points that the model accepts."""
        known = self._padded(values)
        for order in ORDERS:
            known |= gaps(known, order)
        if self.spectrum:
            omega = self.spectrum(known)[0].T
            for label, each in zip(self.labels, omega, strict=True):
                known.setdefault(f"frequency_{label}", each.real / (2 * np.pi))
                with np.errstate(divide="ignore"):
                    known.setdefault(f"damping_time_{label}", 1 / each.imag)
        return known | {**self.convert(dict(known))} if self.convert else known

    def allows(self, values: Columns, names: Iterable[str] | None = None) -> np.ndarray:
        """Whether each point is within the limits on these names, by default all."""
        names = list(self.limits if names is None else names)
        # Limits on the parameters themselves come first: they keep the model from unphysical ones.
        allowed = self._within(values, [name for name in names if name in values])
        if (others := [name for name in names if name not in values]) and allowed.any():
            allowed[allowed] = self._within(self.quantities(rows(values, allowed)), others)
        return allowed

    def _within(self, values: Columns, names: list[str]) -> np.ndarray:
        within = np.ones(_count(values), bool)
        for name in names:
            if name not in values:
                raise ValueError(f"{name} is constrained, but no parameter or conversion gives it")
            within &= (self.limits[name][0] <= values[name]) & (
                values[name] <= self.limits[name][1]
            )
        return within

    def _allowed_draws(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        values = self.transform(rng.random((len(self.variables), count)), self.variables)
        return rows(values, self.allows(values))

    def draw(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Independent points of the constrained prior, implied amplitudes included."""
        size = min(math.ceil(count * math.exp(-self.log_volume[0])), 10 * _BATCH)
        parts = [self._allowed_draws(size, rng)]
        while sum(_count(part) for part in parts) < count:
            parts.append(self._allowed_draws(size, rng))
        return {name: np.concatenate([part[name] for part in parts])[:count] for name in parts[0]}

    @cached_property
    def log_volume(self) -> tuple[float, float]:
        """The log of the share of the factors' product that the limits keep, and its error."""
        if not self.limits:
            return 0.0, 0.0
        rng, drawn, kept = np.random.default_rng(0), 0, 0
        while kept < _ENOUGH_KEPT and drawn < _MOST_DRAWS:
            kept += _count(self._allowed_draws(_BATCH, rng))
            drawn += _BATCH
        if kept < _LEAST_KEPT:
            raise ValueError(
                f"the priors conflict with the constraints on {', '.join(self.limits)}: only "
                f"{kept} of {drawn} draws meet them; narrow the priors to what is allowed"
            )
        return math.log(kept / drawn), math.sqrt(1 / kept - 1 / drawn)

    @cached_property
    def on_amplitudes(self) -> set[str]:
        """The limited or derived quantities that change with the modes' amplitudes or phases."""
        if not (names := [*self.limits, *self.derived]):
            return set()
        values = self.draw(64, np.random.default_rng(0))
        values = {name: values[name] for name in (*self.factors, *self.derived)}
        moved = {n: np.roll(v, 1) if has_role(n, "amplitude") else v for n, v in values.items()}
        before, after = self.quantities(values), self.quantities(moved)
        changed = {name for name in names if not np.array_equal(before[name], after[name])}
        return changed | {name for name in names if has_role(name, "amplitude")}

    @cached_property
    def marginalized(self) -> bool:
        """Whether the amplitudes are plainly Gaussian, so that they integrate out exactly."""
        conditions = [name for each in self.ranges for name in self.factors[each].given]
        named = any(has_role(name, "amplitude") for name in (*self.ranges, *conditions))
        return not named and not self.on_amplitudes

    def log_density(self, values: Columns) -> np.ndarray:
        """The log density, at allowed points, of the parameters that are not integrated out."""
        start = math.lgamma(len(self.ascending) + 1) - self.log_volume[0]
        total = np.full(_count(values), start)
        names = self.sampled if self.marginalized else self.variables
        for each in {id(self.factors[name]): self.factors[name] for name in names}.values():
            total += each.log_density(values)
        return total


def _hideable(spectrum: Spectrum, factors: Mapping[str, Range | Distribution]) -> list[str]:
    """The modes whose size is flat from zero. Those with l = |m| = 2 are seen from every side."""
    flat = {
        split_name(name)[1]
        for name, each in factors.items()
        if split_name(name)[0] in ("amplitude", "amplitude_scale")
        if isinstance(each, tuple) and each[0] == 0 < each[1]
    }
    return [m.label for m in spectrum.modes.modes if m.label in flat and (m.l, abs(m.m)) != (2, 2)]


def _distribution(name: str, factor: Range | Distribution) -> Distribution:
    if not isinstance(factor, (tuple, list)):
        return factor
    isotropic = split_name(name)[0] == "theta_jn" and tuple(factor) == (0.0, math.pi)
    return (Isotropic if isotropic else Uniform)(name, *factor)
