"""A binary's whole signal in a network's noise, and the Fisher matrices of fits to its ringdown.

The amplitudes are free in each channel. With G the Gram matrix of the modes w, they are G⁻¹⟨w, h⟩,
and a change of ω̃ adds i·δω̃·t times a fitted mode, less what other amplitudes absorb. Each product
is quadratic in the detectors' gains, so the average over the sky is a sum over a few channels.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown.likelihood.covariance import Covariance
from kerr_ringdown.likelihood.parameters import KINDS
from kerr_ringdown.likelihood.spectra import BeyondKerr, spectrum_of
from kerr_ringdown.sampling.prior import rows
from kerr_ringdown.units import SOLAR_MASS_SECONDS

from ..fitting.scales import band
from ..posteriors.imr import Binary, placed
from ..strain.detectors import SPACE, members, nature
from ..strain.network import network_response
from ..strain.noise import psd_arrays, spectrum_to_lags, usable_values
from ..strain.sensitivities import _continued, design_psd
from ..strain.stretch import time_unit

Sky = tuple[float, float, float]  # ra, dec and psi
# Samples, of which an M has 1 to 1.4: in a segment, in its ringing part, and before the peak.
SEGMENT, _RINGING, _LEAD = 1024, 320, 96
# M·f at the start of a short waveform, some 100 M before the peak.
_SHORT = 0.016
_SEISMIC = 8.0  # Hz
# A Fibonacci lattice, which is even on the sphere.
_SKIES = [(2.39996 * n % (2 * math.pi), math.asin((2 * n + 1) / 32 - 1)) for n in range(32)]
# What a real and an imaginary δω̃ make of an amplitude's two quadratures.
_TURNS = np.array([[0, -1, 1, 0], [-1, 0, 0, -1]])
# The prior on a mode's scale leaves a faint amplitude this share of its variance, and a mode of
# this distinct SNR all of it.
_SHRUNK, _SEEN = 0.4, 4.0
# The widths of the plan's uniform priors on ln M and the spin, and the usual ones on δf and δτ.
_PRIOR = np.array([1.5, 2, *[np.ptp(KINDS["delta_f"].default_range)] * 2]) / math.sqrt(12)
# Of a theory's range: where its posterior is evaluated.
_FRACTIONS = np.r_[0, np.geomspace(1e-6, 1, 160)]
_spectrum = cache(spectrum_of)
theory_of: Any = lru_cache(lambda modes, theory: spectrum_of(modes, spectrum=theory))


class Observatory:
    """Some detectors at the GPS time `t0`. Those without one of the `spectra` have their design."""

    def __init__(self, detectors: Sequence[str], spectra: Mapping[str, Any], t0: float) -> None:
        self.members, self.spectra, self.t0 = members(detectors), spectra, t0
        self.nature = nature(next(iter(self.members)))
        self.acfs, self.weights = cache(self._acfs), cache(self._weights)
        self.gains = lru_cache(64)(self._gains)

    def _acfs(self, rate: float) -> dict[str, np.ndarray]:
        f_min, found = band(1.2 / (rate * SOLAR_MASS_SECONDS), rate)["f_min"].value, {}
        unit = time_unit(rate, SEGMENT / rate, f_min)
        for name, sensitivity in self.members.items():
            if name in self.spectra:
                known, power, _ = psd_arrays(self.spectra[name])
                usable = usable_values(known, power, known[1], known[-1]) & (known > 0)
                f = np.arange(0.25 / unit, rate / 2 + 1 / unit, 0.25 / unit)
                power = _continued(f, known[usable], power[usable])
            else:
                f, power, _ = psd_arrays(design_psd(name, rate / 2, unit, sensitivity))
            # A table's wall is level, and LAL's formulas have none: heavy remnants would be heard.
            is_ours = name in self.spectra or name in members("ET CE") or self.nature is SPACE
            wall = max(f[power == power[0]].max(), 0 if is_ours else _SEISMIC)
            power = power * np.maximum(wall / f, 1) ** 12
            spectrum = f, np.minimum(power, 1e8 * np.median(power)), f"the noise of {name}"
            # Below the band, the noise is raised as it is for high-passed data.
            found[name] = spectrum_to_lags(spectrum, rate, SEGMENT, f_min, below=0.0)
        return found

    def _weights(self, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """C⁻¹ where the modes ring, for each distinct noise; and which detectors have that."""
        acfs, owners = np.unique([*self.acfs(rate).values()], axis=0, return_inverse=True)
        inverses = [Covariance(acf).solve(np.eye(_RINGING, SEGMENT))[:, :_RINGING] for acf in acfs]
        return np.array(inverses), owners.ravel() == np.arange(len(acfs))[:, None]

    def frequencies(self, rate: float) -> np.ndarray:
        """Those of a stretch that no delay wraps round, in rad/s."""
        size = 256 * (3 + math.ceil(1.1 * self.nature.memory * rate / 256))
        return 2 * np.pi * np.fft.rfftfreq(size, 1 / rate)

    def _gains(self, rate: float, skies: tuple[Sky, ...]) -> np.ndarray:
        """(noises, channels, 2, frequencies), with the mean square of the gains at the `skies`."""
        omega = self.frequencies(rate)[None]
        responses = (network_response([*self.members], self.t0, *sky)[0] for sky in skies)
        gains = np.array([each.gains(omega, {})[:, :, 0] for each in responses])
        gains = self.weights(rate)[1][:, None, :, None, None] * gains / math.sqrt(len(skies))
        gains = gains.reshape(len(gains), -1, *gains.shape[-2:])
        scale = np.linalg.norm(gains, axis=(1, 2), keepdims=True) + 1e-300
        flat = (gains / scale).reshape(*gains.shape[:2], -1)
        powers, axes = np.linalg.eigh((flat @ flat.conj().swapaxes(1, 2)).real)
        count = (powers > 1e-4 * powers[:, -1:]).sum(1).max()
        return np.einsum("nvc,nvpf->ncpf", axes[..., -count:], gains)


def skies(ra: float | None, dec: float | None, psi: float | None) -> tuple[Sky, ...]:
    """Those to average over, for the angles that are not given. Two values of psi are exact."""
    places = _SKIES if ra is None or dec is None else [(ra, dec)]
    return tuple(
        (*p, turn) for p in places for turn in ((0, math.pi / 4) if psi is None else [psi])
    )


class Information(NamedTuple):
    """The Fisher `matrix` of each mode's Re and Im M·ω̃, and the `pull` of the residual on them.

    Each mode has its own `snr`, and a `distinct` one, which the other modes cannot absorb.
    """

    matrix: np.ndarray
    pull: np.ndarray
    snr: np.ndarray
    distinct: np.ndarray


class Signal:
    """A binary in an observatory. With `is_short` its waveform begins late, which is quicker."""

    def __init__(
        self, binary: Binary, site: Observatory, sky: tuple[Sky, ...], is_short: bool = False
    ) -> None:
        self.binary, self.site, self.sky = binary, site, sky
        self.mass, self.spin = binary.remnant().values()
        self.unit = self.mass * SOLAR_MASS_SECONDS
        self.rate = rate = 2.0 ** (
            math.ceil(-2 * math.log2(self.unit)) / 2
        )  # so that binaries share noise
        if is_short:
            f_lower = min(_SHORT / self.unit, binary.parameters.get("f_ref", math.inf))
            *wave, peak = binary._from_lal(rate, f_lower, binary.parameters)
        else:
            *wave, peak = binary.waveform(rate)
        self.strain, size = float(np.hypot(*wave).max()), 2 * len(site.frequencies(rate)) - 2
        spectra = np.fft.rfft([placed(each, _LEAD, peak * rate, size) for each in wave])
        self._spectra = (site.gains(rate, sky) * spectra).sum(2)


class Ringing:
    """A signal from `start` M after its peak, and its products with the modes in `labels`."""

    def __init__(self, signal: Signal, start: float, labels: Sequence[str]) -> None:
        self.signal, self.labels, rate = signal, tuple(labels), signal.rate
        advance = np.exp(1j * signal.site.frequencies(rate) * (start * signal.unit + 0.5 / rate))
        h = np.fft.irfft(signal._spectra * advance)[..., _LEAD : _LEAD + _RINGING]
        self._omega, nearby = _spectrum(self.labels).modes.spectrum(signal.spin - np.r_[0, 1e-5])[0]
        self._by_spin = (self._omega - nearby) / 1e-5
        t = (np.arange(_RINGING) + 0.5) / (rate * signal.unit)
        waves = np.exp(1j * self._omega[:, None] * t) * signal.strain
        waves = np.stack([waves.real, -waves.imag], axis=1).reshape(-1, _RINGING)
        waves, weights = np.vstack([waves, waves * t]), signal.site.weights(rate)[0]
        solved = waves @ weights
        self._gram, self._overlaps = solved @ waves.T, solved @ h.swapaxes(1, 2)
        self.snr, self._fits = math.sqrt(((h @ weights) * h).sum()), dict[Any, Information]()

    def fit(self, modes: tuple[str, ...]) -> Information:
        if modes in self._fits:
            return self._fits[modes]
        now = np.array([2 * self.labels.index(mode) + k for mode in modes for k in (0, 1)])
        later, blocks = now + 2 * len(self.labels), (-1, n := len(modes), 2, n, 2)
        gram, cross = self._gram[:, now[:, None], now], self._gram[:, later[:, None], now]
        inverse = np.linalg.inv(gram * (1 + 1e-11 * np.eye(2 * n)))
        fitted = inverse @ self._overlaps[:, now]  # (noises, quadratures, channels)
        squares = (fitted @ fitted.swapaxes(1, 2)).reshape(blocks)
        own, plain, errors = (
            np.einsum("cmimj->cmij", each.reshape(blocks)) for each in (squares, gram, inverse)
        )
        apart = np.linalg.inv(errors)
        snr, distinct = (np.sqrt(abs((own * each).sum((0, 2, 3)))) for each in (plain, apart))
        kept = np.minimum(_SHRUNK + (distinct / _SEEN) ** 2, 1)
        ridge = np.einsum("cmij,mn->cminj", apart, np.diag(1 / kept - 1 + 1e-11))
        absorbed = np.linalg.solve(gram + ridge.reshape(gram.shape), cross.swapaxes(1, 2))
        left = self._gram[:, later[:, None], later] - cross @ absorbed
        matrix = np.einsum("cminj,cmknl->mnikjl", left.reshape(blocks), squares).reshape(n, n, 4, 4)
        matrix = (_TURNS @ matrix @ _TURNS.T).swapaxes(1, 2).reshape(2 * n, 2 * n)
        mixed = (self._overlaps[:, later] - cross @ fitted) @ fitted.swapaxes(1, 2)
        pull = np.einsum("cmimk->mik", mixed.reshape(blocks)).reshape(n, 4) @ _TURNS.T
        return self._fits.setdefault(modes, Information(matrix, pull.ravel(), snr, distinct))

    def _slopes(self, modes: tuple[str, ...], freed: str = "") -> np.ndarray:
        """∂(M·ω̃) by ln M and the spin, and by δf and δτ of a `freed` mode."""
        index = [self.labels.index(mode) for mode in modes]
        omega, own = self._omega[index], np.array(modes) == freed
        deviations = [own * omega.real, -1j * own * omega.imag] if freed else []
        return np.array([-omega, self._by_spin[index], *deviations])

    def errors(self, modes: tuple[str, ...], freed: str = "") -> tuple[np.ndarray, np.ndarray]:
        """The widths and the shifts of ln M, the spin, and a `freed` mode's δf and δτ."""
        fit, slopes = self.fit(modes), self._slopes(modes, freed).view(float)
        prior = np.diag(1 / _PRIOR[: len(slopes)] ** 2)
        covariance = np.linalg.inv(slopes @ fit.matrix @ slopes.T + prior)
        return np.sqrt(abs(covariance.diagonal())), covariance @ slopes @ fit.pull

    def posterior(
        self, modes: tuple[str, ...], theory: BeyondKerr, name: str, redshift: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Values of a theory's parameter and their weights, if the theory covers the remnant.

        A charge or a length has no slope at zero, so only the other parameters are linearised.
        """
        mass, spin, labels = self.signal.mass, self.signal.spin, theory.modes.labels
        truth = {"final_mass": mass, "final_spin": spin, "redshift": redshift, **theory.kerr}
        low, high = (ranges := theory.ranges(mass / (1 + redshift)))["final_spin"]
        # The branches of a mode are taken to be equally loud, so their mean shift counts.
        shares = np.array([[b in theory.theory.branches(m) for m in modes] for b in labels])

        def shifts(name: str, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = np.unique(truth[name] + np.outer(fractions, np.r_[ranges[name]] - truth[name]))
            point = {n: np.full(len(values), x) for n, x in truth.items()} | {name: values}
            point = rows(point, theory.coverage(point)["coverage"] >= 0)
            change = (theory(point)[0] - theory(truth)[0]) * self.signal.unit
            return point[name], (change @ (shares / shares.sum(0))).view(float)

        if not low < spin < high or theory.coverage(truth)["coverage"] < 0:
            return None
        # In units of each prior's width, of which these steps are a tenth.
        others = [10 * shifts(n, np.r_[0.04])[1] for n in theory.kerr if n != name]
        slopes = np.vstack([self._slopes(modes).view(float) * _PRIOR[:2, None], *others])
        matrix, (values, change) = self.fit(modes).matrix, shifts(name, _FRACTIONS)
        taken = slopes @ matrix
        left = matrix - taken.T @ np.linalg.solve(taken @ slopes.T + np.eye(len(slopes)), taken)
        weights = np.exp(-((change @ left) * change).sum(1) / 2) * np.gradient(values)
        return values, weights / weights.sum()
