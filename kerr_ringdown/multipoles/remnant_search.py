"""The global search for the mass and spin at which some modes fit some multipoles best.

It works in (ln mass, artanh spin). The mismatch has narrow valleys, and a false minimum wherever
one mode can stand in for another, so descents start from many points of a grid. The grid follows
the data's own frequencies, and so assumes no unit of time.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .design import CONSTANT, Design

_SPIN_STEP = 0.15
_MASS_STEP = 0.06
# The grid puts some mode within this factor of the data's typical frequency.
_REACH = 2.0
_SEEDS = 16
_FINALISTS = 4
_COARSE_SAMPLES = (96, 320)
_DIFFERENCE = 2e-5
# Minima compete when their costs are within this factor, or are both round-off.
_CLOSE = 30.0
_EXACT = 1e-20
# The lowest mode is idle where it lowers the cost by this little of what it does elsewhere.
_IDLE = 0.01


class Minimum(NamedTuple):
    cost: float
    point: np.ndarray


@dataclass(frozen=True)
class Search:
    """What is given of the remnant, and the largest |spin| to try."""

    mass: float | None
    spin: float | None
    spin_limit: float

    def remnant(self, point: np.ndarray) -> tuple[float, float]:
        return (
            math.exp(point[0]) if self.mass is None else self.mass,
            math.tanh(point[1]) if self.spin is None else self.spin,
        )

    def best(self, design: Design) -> tuple[float, float, str]:
        """The mass and spin of least mismatch where the lowest mode counts, and any caution."""
        if self.mass is not None and self.spin is not None:
            return self.mass, self.spin, ""
        frequency = _typical_frequency(design)
        coarse = _coarse(design, frequency)
        seeds, bounds = self._seeds(coarse, frequency)
        rough = _distinct(self._descend(coarse, seed, bounds, 30, 1e-4) for seed in seeds)
        finalists = _distinct([*rough[:_FINALISTS], self._rightly_labelled(coarse, rough)])
        found = _distinct(
            self._descend(design, each.point, bounds, 100, 1e-11) for each in finalists
        )
        chosen = self._rightly_labelled(design, found)
        caution = ""
        if ((chosen.point == bounds) & (bounds[0] < bounds[1])).any():
            caution = (
                "the best mass or spin lies on the edge of the search, so these modes and this "
                "window do not measure the remnant"
            )
        elif chosen.cost > found[0].cost + _EXACT:
            mass, spin = self.remnant(found[0].point)
            caution = (
                f"mass {mass:.3g} and spin {spin:.3f} fit a little better, but were passed "
                "over: there another mode stands in for the lowest one"
            )
        return *self.remnant(chosen.point), caution

    def _rightly_labelled(self, design: Design, minima: list[Minimum]) -> Minimum:
        """The first of the sorted minima in which no other mode stands in for the lowest.

        A heavier, faster-spinning hole has a 221 that rings as this one's 220. Its own 220 is then
        free to soak up errors, so it can fit a little better than the true remnant.
        """
        close = [each for each in minima if each.cost <= _CLOSE * minima[0].cost + _EXACT]
        if len(close) == 1:
            return close[0]
        ranks = [(sum(each.n for each in mode.parents), mode.l) for mode in design.modes.modes]
        others = design.without({index for index, rank in enumerate(ranks) if rank == min(ranks)})
        gains = [others.solve(*self.remnant(each.point)).cost - each.cost for each in close]
        return close[int(np.argmax(np.array(gains) >= _IDLE * max(gains)))]

    def _seeds(self, design: Design, frequency: float) -> tuple[list[np.ndarray], np.ndarray]:
        """The floors of a grid's best valleys, and the bounds. Equal bounds fix a parameter."""
        edge = math.atanh(self.spin_limit) if self.spin is None else 0.0
        step = _SPIN_STEP if self.mass is None else _SPIN_STEP / 10
        # An even count leaves out zero spin, where modes do not mix.
        rapidities = np.linspace(-edge, edge, 2 * math.ceil(edge / step) or 1)
        spins = [self.remnant(np.array([0.0, each]))[1] for each in rapidities]
        if self.mass is None:
            sizes = np.abs(design.modes.spectrum(np.array(spins))[0]) / frequency
            step = _MASS_STEP if self.spin is None else _MASS_STEP / 10
            logs = np.arange(math.log(sizes.min() / _REACH), math.log(sizes.max() * _REACH), step)
            masses, lightest, heaviest = np.exp(logs), logs[0] - 2, logs[-1] + 2
        else:
            logs, masses, lightest, heaviest = np.zeros(1), np.array([self.mass]), 0.0, 0.0
        costs = np.array([design.costs(masses, spin) for spin in spins])

        padded = np.pad(costs, 1, constant_values=np.inf)
        floor = (costs <= padded[1:-1, :-2]) & (costs <= padded[1:-1, 2:])
        pit = floor & (costs <= padded[:-2, 1:-1]) & (costs <= padded[2:, 1:-1])
        order = np.argsort(costs, axis=None)
        chosen = {*order[pit.flat[order]][:_SEEDS], *order[floor.flat[order]][: _SEEDS // 2]}
        cells = (divmod(index, logs.size) for index in sorted(chosen))
        seeds = [np.array([logs[column], rapidities[row]]) for row, column in cells]
        return seeds, np.array([[lightest, -edge], [heaviest, edge]])

    def _descend(
        self, design: Design, point: np.ndarray, bounds: np.ndarray, steps: int, tolerance: float
    ) -> Minimum:
        """Levenberg-Marquardt on the residual that the best amplitudes leave."""
        (low, high), free = bounds, np.flatnonzero(bounds[0] < bounds[1])

        def residual(place: np.ndarray) -> np.ndarray:
            return design.solve(*self.remnant(place)).residual.view(float)

        def slope(axis: int) -> np.ndarray:
            shift = _DIFFERENCE * np.eye(2)[axis]
            above, below = np.clip([point + shift, point - shift], low, high)
            return (residual(above) - residual(below)) / (above - below)[axis]

        current, damping = residual(point), 1e-4
        for _ in range(steps):
            jacobian = np.array([slope(axis) for axis in free])
            gradient, curvature = jacobian @ current, jacobian @ jacobian.T
            outward = np.where(gradient > 0, low[free], high[free])
            moving = point[free] != outward
            curvature = curvature[np.ix_(moving, moving)]
            while True:
                damped = curvature + np.diag(damping * np.diag(curvature) + 1e-300)
                step = np.zeros(2)
                step[free[moving]] = -np.linalg.solve(damped, gradient[moving])
                size = np.abs(step).max()
                trial = np.clip(point + step / max(1.0, 2 * size), low, high)
                tried = residual(trial)
                if tried @ tried < current @ current:
                    point, current, damping = trial, tried, max(damping / 10, 1e-12)
                    break
                damping = max(10 * damping, 1e-4)
                if size < tolerance or damping > 1e6:
                    return Minimum(current @ current, point)
            if size < tolerance:
                break
        return Minimum(current @ current, point)


def _distinct(minima: Iterable[Minimum]) -> list[Minimum]:
    """Each minimum once, the best first."""
    kept: list[Minimum] = []
    for each in sorted(minima, key=lambda minimum: minimum.cost):
        if all(np.abs(each.point - other.point).max() > 3e-3 for other in kept):
            kept.append(each)
    return kept


def _typical_frequency(design: Design) -> float:
    """The median |ω| of the power in the multipoles that hold a mode."""
    count = min(2 * design.times.size, 2**16)
    even, step = np.linspace(design.times[0], design.times[-1], count, retstep=True)
    power = np.zeros(4 * count)
    for block in design.blocks:
        constants = [term.mode == CONSTANT for term in block.terms]
        # Where a constant is fitted, the last value stands for it.
        rows = block.values - block.values[:, -1:] * any(constants)
        for row in () if all(constants) else rows * design.roots.max():
            power += np.abs(np.fft.fft(np.interp(even, design.times, row), 4 * count)) ** 2
    omega = np.abs(2 * math.pi * np.fft.fftfreq(4 * count, step))
    order = np.argsort(omega)
    cumulative = np.cumsum(power[order])
    return float(max(omega[order][np.searchsorted(cumulative, cumulative[-1] / 2)], omega[1]))


def _coarse(design: Design, frequency: float) -> Design:
    """The start of the data, with no more samples than the grid needs."""
    fewest, most = _COARSE_SAMPLES
    times = design.times
    step = min(0.5 / frequency, (times[-1] - times[0]) / fewest)
    kept = np.unique(np.searchsorted(times, times[0] + step * np.arange(most)))
    kept = kept[kept < times.size]
    if kept.size <= 4 * max(len(block.terms) for block in design.blocks):
        return design
    blocks = tuple(replace(block, values=block.values[:, kept]) for block in design.blocks)
    return Design(design.modes, times[kept], times[kept[-1]], blocks)
