"""What general relativity predicts of a fit: which modes are visible, and how biased it is.

A few modes are not the whole signal h, near the merger least of all. Fit their amplitudes at the
true remnant, and let r be the residual. Let D be the fit's derivatives by its other parameters,
less what the amplitudes can absorb, and P the precision of their prior. The posterior then has
the covariance (DᵀC⁻¹D + P)⁻¹, and is shifted by that times DᵀC⁻¹r.

Arrays run over (binaries, views of each, starts), and quadratures over (modes, h₊ h×, cos sin).
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from kerr_ringdown.likelihood.covariance import Covariance
from kerr_ringdown.likelihood.parameters import default_ranges
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.segment import Segment
from kerr_ringdown.likelihood.spectra import Spectrum, beyond_kerr, spectrum_of
from kerr_ringdown.sampling.prior import Prior
from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..posteriors.mergers import STEP, TIMES, Merger
from .pilot import Pilot

CANDIDATES = ("220", "221", "210", "200", "330", "320", "440", "550", "2m20")
# In M after the peak.
STARTS = np.r_[-10, -5, 0:32:2, 34:60:4, 70, 80, 100].astype(float)
REMNANT = ("final_mass", "final_spin")
# In σ: a bias above the first gets a caution, and one above the second leaves no value to quote.
NOTABLE, RUINOUS = 1.0, 3.0
# A mode is visible if it takes this much from ⟨r, r⟩.
VISIBLE = 4.0
# In so many M, a fundamental mode's share falls by half this factor.
_LATER, _FADING = 12.0, 16.0
# A prediction is one that this share of the signals stay below.
SHARE = 0.6
# Quadratures have a Gaussian prior of this many times the peak strain.
_AMPLITUDES = 3.0
# The modes by which the data tell reference binaries apart, and from which start.
_TELLING, TELLING_START = ("330", "440", "210", "200"), 8.0


class Bias(NamedTuple):
    """How far a fit of a signal of general relativity is predicted to lie from the truth, in σ.

    That is in the `remnant`, and in the `deviations` from Kerr. `shifts` holds the mean of each
    deviation's own, which is the part that adds up over events.
    """

    remnant: float
    deviations: float
    shifts: Mapping[str, float]

    @property
    def tested(self) -> float:
        """That in the deviations, if the fit has any, and else that in the remnant."""
        return self.deviations if self.shifts else self.remnant


class Forecast(NamedTuple):
    """A model's fits from each of `STARTS`. `errors` are standard deviations, by parameter."""

    remnant_bias: np.ndarray
    deviation_bias: np.ndarray
    shifts: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]
    remnant_area: np.ndarray


class Views(NamedTuple):
    """`mergers` of `masses` in M☉, each seen at some `inclinations` (binaries, views).

    Their peaks may be `spread` M from where they are thought to be.
    """

    mergers: Sequence[Merger]
    masses: np.ndarray
    inclinations: np.ndarray
    spread: float


def kerr_labels(spectrum: Spectrum) -> list[str]:
    """Those of its modes but for free sinusoids, with a theory's branches joined."""
    own = [m.parents[0] if len(m.parents) == 1 else m for m in spectrum.modes.modes if m.parents]
    return list(dict.fromkeys(mode.label for mode in own))


def _signals(problem: Problem, views: Views, unit: float, f_min: float, size: int) -> np.ndarray:
    """(detectors, binaries, views, starts, samples), filtered and cut as the data are."""
    from scipy.interpolate import CubicSpline

    rng, found = np.random.default_rng(0), []
    times = unit * STARTS[:, None] + problem.segments[0].times[:size]
    for merger, mass, inclinations in zip(*views[:3], strict=True):
        scale = mass * SOLAR_MASS_SECONDS
        wave, f = merger.seen(inclinations, rng), np.fft.rfftfreq(len(TIMES), STEP * scale)
        # Models place the broad peak of a precessing binary less alike.
        late = (views.spread + 4 * merger.tilt) * np.linspace(-0.5, 1, len(wave))[:, None]
        band = (f < problem.network.nyquist) * f**8 / (f**8 + max(f_min, 1e-3 * f[1]) ** 8)
        spectra = (
            np.fft.rfft([wave.real, -wave.imag]) * band * np.exp(-2j * np.pi * f * late * unit)
        )
        gains = problem.response.gains(2 * np.pi * f[:, None] + 0j, {})[:, :, None, :, 0]
        spline = CubicSpline(TIMES * scale, np.fft.irfft((gains * spectra).sum(1)), axis=-1)
        # What the filter wraps round to the last of the times is no signal.
        found.append(spline(times) * (times < 0.9 * TIMES[-1] * scale))
    return np.stack(found, axis=1)


def _from_here_on(values: np.ndarray) -> np.ndarray:
    """The largest from each start on: two errors that cancel at one start are not to be trusted."""
    return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


class Expectation:
    """Signals like an event's, in the noise and detectors of a `problem` that starts at its peak.

    They are made as loud as the pilot fit from there. `mass` is the M of `STARTS`, in M☉, and
    `modes` are any that are wanted besides `CANDIDATES`.
    """

    def __init__(
        self,
        problem: Problem,
        views: Views,
        loudness: Pilot,
        mass: float,
        f_min: float,
        modes: Sequence[str] = (),
    ) -> None:
        self.unit = mass * SOLAR_MASS_SECONDS
        self.labels = tuple(dict.fromkeys((*CANDIDATES, *modes)))
        spins = np.array([each.spin for each in views.mergers])
        self._remnants = dict(zip(REMNANT, (views.masses, spins), strict=True))
        self._gains = cache(self._gain)
        self._power = cache(self._power_of)
        omega = spectrum_of(self.labels)(self._remnants)[0]  # (binaries, modes)
        times = problem.segments[0].times
        size = int(np.searchsorted(times, 300 * views.masses.max() * SOLAR_MASS_SECONDS))
        # Each mode, and then each times t/M.
        waves = np.exp(1j * omega[..., None] * times[:size])
        waves = np.stack([waves, waves * times[:size] / self.unit], axis=1) * loudness.strain
        gains = problem.response.gains(omega.T, {}).transpose(0, 3, 2, 1)[:, :, None, ..., None]
        self._solved, grams = [], []
        for segment, gain in zip(problem.segments, gains, strict=True):
            parts = np.zeros((2, *waves.shape[:-1], len(segment.times)))
            parts[..., :size] = waves.real, waves.imag
            real, imag = (
                Covariance(segment.acf)
                .solve(parts.reshape(-1, len(segment.times)))
                .reshape(parts.shape)
            )
            plain, solved = (
                self._columns(gain * x[..., None, :]) for x in (waves, real + 1j * imag)
            )
            self._solved.append(solved)
            grams.append(plain @ solved[..., :size].swapaxes(1, 2))
        self._gram = np.sum(grams, axis=0)
        signals = _signals(problem, views, self.unit, f_min, size)
        self._overlaps = self._overlaps_of(signals.reshape(*signals.shape[:2], -1, size))
        self._shape = signals.shape[1:-1]
        self._weights = np.ones(self._shape[:2])
        at_peak = self._power_of(("220", "221"))[..., list(STARTS).index(0), None]
        scale = np.broadcast_to(loudness.snr / np.sqrt(at_peak), self._shape)
        self._overlaps *= scale.reshape(len(spins), 1, -1)

    @staticmethod
    def _columns(waves: np.ndarray) -> np.ndarray:
        """(binaries, quadratures, samples): an amplitude x + iy gives x·Re - y·Im."""
        return np.stack([waves.real, -waves.imag], axis=-2).reshape(len(waves), -1, waves.shape[-1])

    def _overlaps_of(self, signals: Iterable[np.ndarray]) -> np.ndarray:
        """(binaries, quadratures, signals), from each detector's (…, signals, samples)."""
        pairs = zip(self._solved, signals, strict=True)
        return np.sum([solved[..., : h.shape[-1]] @ h.swapaxes(-1, -2) for solved, h in pairs], 0)

    def _rows(self, modes: Sequence[str], *, times_t: bool = False) -> np.ndarray:
        first = [self.labels.index(mode) + times_t * len(self.labels) for mode in modes]
        return (4 * np.array(first)[:, None] + np.arange(4)).ravel()

    def _fit(self, rows: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
        gram = self._gram[:, rows[:, None], rows] + np.eye(len(rows)) / _AMPLITUDES**2
        return np.linalg.solve(gram, overlaps[:, rows])

    def _explained(self, rows: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
        return (self._fit(rows, overlaps) * overlaps[:, rows]).sum(1)

    def _power_of(self, modes: tuple[str, ...]) -> np.ndarray:
        return self._explained(self._rows(modes), self._overlaps).reshape(self._shape)

    def weigh(self, segments: Sequence[Segment], prior: np.ndarray) -> None:
        """Favour the signals whose higher modes are as loud as in data from `TELLING_START`.

        Each binary has a `prior` weight.
        """
        self._weights *= prior[:, None]
        index = list(STARTS).index(TELLING_START)
        expected = self._overlaps.reshape(*self._gram.shape[:2], *self._shape[1:])[..., index]
        both = np.concatenate([self._overlaps_of([s.strain[None] for s in segments]), expected], -1)
        # With 220's derivative, the remnant need not be the data's own.
        base = np.r_[self._rows(("220", "221")), self._rows(["220"], times_t=True)]
        for mode in _TELLING:
            gains = self._explained(np.r_[base, self._rows([mode])], both) - self._explained(
                base, both
            )
            seen, each = np.sqrt(np.maximum(gains[:, :1] - 3, 0)), np.sqrt(abs(gains[:, 1:]))
            self._weights *= np.exp(
                -(((each - seen) / (1 + 0.2 * np.maximum(each, seen))) ** 2) / 2
            )

    def _quantile(self, values: np.ndarray, share: float = SHARE) -> np.ndarray:
        values = values.reshape(self._weights.size, -1)
        order = values.argsort(0)
        below = self._weights.ravel()[order].cumsum(0) < share * self._weights.sum()
        return np.take_along_axis(values, np.take_along_axis(order, below.sum(0)[None], 0), 0)[0]

    def _gain(self, others: tuple[str, ...], mode: str, share: float) -> np.ndarray:
        without = self._power(others) if others else 0.0
        return self._quantile(self._power(tuple(sorted((*others, mode)))) - without, share)

    def gain(self, modes: Sequence[str], mode: str, share: float = 0.5) -> np.ndarray:
        """What a mode takes from ⟨r, r⟩ beside the other `modes`, from each of `STARTS`."""
        return self._gains(tuple(sorted({*modes} - {mode})), mode, share)

    def remainder(self, modes: Sequence[str]) -> np.ndarray:
        """What all the other modes could take from ⟨r, r⟩, from each of `STARTS`."""
        return self._quantile(self._power(self.labels) - self._power(tuple(sorted(modes))))

    def visible(self, offset: float, share: float = 0.5) -> dict[str, float]:
        """The modes that most signals show so many seconds after the peak, with the SNR of each.

        Almost any mode can stand in for the merger. So each must stand out beside 221, and a
        fundamental one must still be there later on.
        """
        start = offset / self.unit

        def gain(others: Sequence[str], mode: str) -> float:
            now, later = np.interp([start, start + _LATER], STARTS, self.gain(others, mode, share))
            return min(now, _FADING * later) if mode.endswith("0") else now

        found = {"220": float(np.interp(start, STARTS, self.gain((), "220")))}
        while True:
            left = [
                m for m in CANDIDATES if m not in found and (m[-1] == "0" or m[:-1] + "0" in found)
            ]
            gains = {mode: gain([*found, "221"], mode) for mode in left}
            if not gains or gains[best := max(gains, key=gains.__getitem__)] < VISIBLE:
                return {mode: float(np.sqrt(gain)) for mode, gain in found.items()}
            found[best] = gains[best]

    def _of_theory(self, prior: Prior, spectrum: Spectrum) -> Forecast | None:
        """A theory only moves the modes' frequencies, so freeing them all bounds its bias."""
        modes = kerr_labels(spectrum)
        own = [
            n for n in spectrum.parameters if n in prior.sampled and n not in (*REMNANT, "redshift")
        ]
        masses = (self.unit / SOLAR_MASS_SECONDS) * np.array([0.5, 2])
        kerr, free = (
            self.forecast(
                Prior(default_ranges(each.parameters) | {"final_mass": (*masses,)}, spectrum=each)
            )
            for each in (spectrum_of(modes), spectrum_of(modes, modes[1:]))
        )
        if not (kerr and free):
            return None
        bias, area = np.maximum(kerr.remnant_bias, free.deviation_bias), kerr.remnant_area
        return Forecast(bias, bias, dict.fromkeys(own, bias), dict.fromkeys(own, area), area)

    def forecast(self, prior: Prior) -> Forecast | None:
        """That of the model with this prior, unless it has modes that no binary predicts."""
        spectrum = prior.spectrum
        assert spectrum, "a request's prior has its spectrum"
        if beyond_kerr(spectrum):
            return self._of_theory(prior, spectrum)
        modes, names = spectrum.modes.labels, [n for n in spectrum.parameters if n in prior.sampled]
        if not (names and set(modes) <= set(self.labels)):
            return None
        drawn = prior.draw(200, np.random.default_rng(0))
        covariance = np.atleast_2d(np.cov([drawn[name] for name in names]))
        truth = {n: np.zeros(self._shape[0]) for n in spectrum.parameters} | self._remnants
        steps = 1e-3 * np.sqrt(covariance.diagonal())
        slopes = [
            (spectrum(truth | {name: truth[name] + step})[0] - spectrum(truth)[0]) / step
            for name, step in zip(names, steps, strict=True)
        ]
        rows, others = self._rows(modes), self._rows(modes, times_t=True)
        fitted = self._fit(rows, self._overlaps)  # (binaries, quadratures, signals)
        # ∂(A·exp(iω̃t)) = i·M·∂ω̃·A times the mode times t/M.
        slope = 1j * self.unit * np.repeat(np.transpose(slopes, (1, 2, 0)), 2, axis=1)
        turned = (fitted[:, ::2] + 1j * fitted[:, 1::2]).swapaxes(1, 2)[..., None] * slope[:, None]
        d = np.stack([turned.real, turned.imag], axis=3).reshape(*turned.shape[:2], -1, len(names))
        cross = self._gram[:, others[:, None], rows]
        left = self._gram[:, others[:, None], others] - cross @ self._fit(
            rows, self._gram[..., others]
        )
        residual = (self._overlaps[:, others] - cross @ fitted).swapaxes(1, 2)[..., None]
        errors = np.linalg.inv(d.swapaxes(2, 3) @ left[:, None] @ d + np.linalg.inv(covariance))
        shift = (errors @ (d.swapaxes(2, 3) @ residual)).reshape(*self._shape, -1)
        errors = errors.reshape(*shift.shape, -1)

        def block(chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
            """The bias in σ, and the area of the errors, in some of the parameters."""
            part, errs = shift[..., chosen], errors[..., chosen, :][..., chosen]
            size = np.sqrt((part * np.linalg.solve(errs, part[..., None])[..., 0]).sum(-1))
            return self._quantile(_from_here_on(size)), self._quantile(
                np.sqrt(np.linalg.det(errs)), 0.5
            )

        own = {name: i for i, name in enumerate(names) if name not in REMNANT}
        remnant_bias, area = block([i for i in range(len(names)) if i not in own.values()])
        widths = np.sqrt(np.einsum("...ii->...i", errors))
        mean = np.einsum("bv,bvsp->ps", self._weights, shift / widths) / self._weights.sum()
        return Forecast(
            remnant_bias,
            block(list(own.values()))[0],
            {name: mean[i] for name, i in own.items()},
            {name: self._quantile(widths[..., i], 0.5) for i, name in enumerate(names)},
            area,
        )

    def bias(self, prior: Prior, offset: float) -> Bias | None:
        """That of a model from so many seconds after the peak."""
        if (found := self.forecast(prior)) is None:
            return None

        def at_start(values: np.ndarray) -> float:
            return round(float(np.interp(offset / self.unit, STARTS, values)), 3)

        shifts = {name: at_start(values) for name, values in found.shifts.items()}
        return Bias(at_start(found.remnant_bias), at_start(found.deviation_bias), shifts)
