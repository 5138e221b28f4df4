"""How bilby's interferometers see the modes: their geometry, calibration and band."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from bilby.core.prior import DeltaFunction, Gaussian, Normal
from bilby.gw.detector.calibration import CubicSpline, Precomputed, Recalibrate

from kerr_ringdown.likelihood.calibration import Filtered
from kerr_ringdown.likelihood.parameters import Kind, Parameters, required
from kerr_ringdown.likelihood.response import Response

_PARTS = ("amplitude", "phase")


class InBand:
    """A response that is blind if every mode is above the Nyquist frequency.

    Sampled strain holds no such signal, and the template would only be an alias of a heavier one.
    """

    def __init__(self, base: Response, nyquist: float) -> None:
        self.base, self.parameters, self._top = base, base.parameters, 2 * np.pi * nyquist

    def gains(self, omega: np.ndarray, values: Parameters) -> np.ndarray:
        gains = self.base.gains(omega, values)
        if omega[0, 0].real <= self._top and omega.shape[1] == 1:  # the usual case, quickly
            return gains
        seen = omega.real.min(0) <= self._top
        return gains if seen.all() else gains * seen


def _gain(detector: Any, frequencies: np.ndarray, point: Parameters) -> np.ndarray:
    """The factor by which bilby multiplies a template. Beyond the band, that at its end."""
    if detector is None:
        return np.ones(frequencies.shape)
    band = frequencies.clip(detector.minimum_frequency, detector.maximum_frequency)
    prefix = f"recalib_{detector.name}_"
    return detector.calibration_model.get_calibration_factor(band, prefix=prefix, **point)


def _gains(detectors: Sequence[Any], frequencies: np.ndarray, point: Parameters) -> np.ndarray:
    return np.array([_gain(each, frequencies, point) for each in detectors])


def _parameters(detector: Any, names: Iterable[str]) -> list[str] | None:
    """Those that a detector's calibration model takes; None if it has no effect."""
    kind = type(model := getattr(detector, "calibration_model", Recalibrate()))
    if kind is Precomputed:
        raise ValueError(f"{detector.name}'s calibration_model is Precomputed; use CubicSpline")
    prefix = f"recalib_{getattr(detector, 'name', '')}_"
    own = [name for name in names if name.startswith(prefix)]
    if kind is CubicSpline and own:
        return [f"{prefix}{part}_{n}" for part in _PARTS for n in range(model.n_points)]
    return None if kind in (Recalibrate, CubicSpline) else own


def calibrated(base: Response, detectors: Sequence[Any], names: Sequence[str]) -> Response:
    """A response with what these parameters and the detectors' calibration models add to it."""
    taken = [_parameters(each, names) for each in detectors]
    active = [None if own is None else each for each, own in zip(detectors, taken, strict=True)]
    nodes = [name for own in taken for name in own or ()]
    return Filtered(base, partial(_gains, active), nodes, ()) if any(active) else base


class SeenErrors:
    """A `base` response with splines whose nodes have Gaussian `priors`, in far fewer parameters.

    A spline's values at the modes' frequencies are B·(μ + σz) for unit normal z. With (Bσ)ᵀ = QR
    they depend only on y = Qᵀz, which is unit normal too, and has one entry for each mode. The
    parameters are those y, and `nodes` draws the rest of z from its prior.
    """

    def __init__(self, base: Response, detectors: Sequence[Any], priors: Any, modes: int) -> None:
        self._base, self._detectors, self.parameters = base, detectors, dict(base.parameters)
        self._nodes = [np.reshape(_parameters(d, priors) or [], (2, -1)) for d in detectors]
        self._seen = [nodes[:, :modes] for nodes in self._nodes]
        self.replaced = {str(name): required(priors, name) for n in self._nodes for name in n.flat}
        self.priors = {f"{name}_seen": Gaussian(0, 1) for n in self._seen for name in n.flat}
        self.parameters |= dict.fromkeys(
            self.priors, Kind("response", "", "", None, (-1, 1), False)
        )

    def _splines(self, hertz: np.ndarray, values: Parameters, rng: Any = None) -> Iterator[Any]:
        """Each detector's nodes (2, points, nodes) and their basis (points, nodes, modes)."""
        for detector, names, seen in zip(self._detectors, self._nodes, self._seen, strict=True):
            zero, priors = dict.fromkeys(names.flat, 0.0), [self.replaced[n] for n in names.flat]
            if not priors:
                yield np.zeros((2, 1, 1)), np.zeros((1, 1, 1))
                continue
            basis = np.stack(
                [_gain(detector, hertz.T, zero | {n: 1.0}).real - 1 for n in names[0]], 1
            )
            moments = [(each.rescale(0.5), getattr(each, "sigma", 0.0)) for each in priors]
            mean, sigma = np.transpose(moments).reshape(2, 2, 1, -1)
            q, r = np.linalg.qr(basis * sigma[..., None])
            q *= np.where(np.diagonal(r, axis1=2, axis2=3) < 0, -1, 1)[:, :, None]  # continuous
            y = (
                np.array([values[f"{n}_seen"] for n in seen.flat])
                .reshape(*seen.shape, -1)
                .swapaxes(1, 2)
            )
            rest = rng.standard_normal(q.shape[:3]) if rng else np.zeros(q.shape[:3])
            y = y - np.einsum("kpnm,kpn->kpm", q, rest)
            yield mean + sigma * (rest + np.einsum("kpnm,kpm->kpn", q, y)), basis

    def gains(self, omega: np.ndarray, values: Parameters) -> np.ndarray:
        splines = self._splines(omega.real / (2 * np.pi), values)
        errors = np.broadcast_arrays(*(np.einsum("kpn,pnm->kmp", *each) for each in splines))
        size, phase = np.stack(errors, 1)[:, :, None]
        return self._base.gains(omega, values) * ((1 + size) * (2 + 1j * phase) / (2 - 1j * phase))

    def nodes(self, omega: np.ndarray, values: Parameters, rng: Any) -> dict[str, np.ndarray]:
        """bilby's parameters, drawn for each of a posterior's points."""
        splines = zip(
            self._nodes, self._splines(omega.real / (2 * np.pi), values, rng), strict=True
        )
        return {
            str(name): z[k, :, n]
            for names, (z, _) in splines
            for (k, n), name in np.ndenumerate(names)
        }


def has_gaussian_splines(detectors: Sequence[Any], priors: Any) -> bool:
    """Whether `SeenErrors` serves."""
    taken = [(each, own) for each in detectors if (own := _parameters(each, priors)) is not None]
    kinds = {type(priors.get(name)) for _, own in taken for name in own}
    are_splines = {type(each.calibration_model) for each, _ in taken} == {CubicSpline}
    return are_splines and kinds <= {Gaussian, Normal, DeltaFunction}
