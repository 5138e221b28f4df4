"""Errors of calibration: any response, times a complex gain at each mode's frequency."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..waveform.mode_set import ModeSet
from .parameters import Kind, Parameters
from .response import Antenna, Lisa, Sky

# Errors are correlated as exp(-½ (Δ ln f / this)²). The LVK's spline nodes are about as far apart.
_COHERENCE = 0.5
# Terms are added until the spread between any two modes' errors is right to this many σ.
_TOLERANCE = 0.15
# The normal distribution's quantile function, as a table over the logit.
_SCORES = np.linspace(-8.0, 8.0, 3201)
_LOGITS = np.log([math.erfc(-z / math.sqrt(2)) / math.erfc(z / math.sqrt(2)) for z in _SCORES])


def _loadings(logs: np.ndarray, terms: int) -> np.ndarray:
    """Each term's part (terms, modes, points) in an error of unit variance, at these ln f.

    The correlation exp(-½(x - y)²) is proportional to Σ xⁿyⁿ/n!, so term n goes as xⁿ/√n!.
    """
    x = (logs - (logs.max(0) + logs.min(0)) / 2) / _COHERENCE
    parts = np.array([x**n / math.sqrt(math.factorial(n)) for n in range(terms)])
    return parts / np.sqrt((parts**2).sum(0))


def terms_for(modes: ModeSet) -> int:
    """The fewest terms that tell these modes' errors apart: one for 220 and 221, two with 330."""
    if modes.free:
        return len(modes.labels)
    logs = np.log(abs(modes.spectrum(0.7)[0].real))[:, None]
    wanted = np.sqrt(2 - 2 * np.exp(-(((logs - logs.T) / _COHERENCE) ** 2) / 2))
    for terms in range(1, len(logs)):
        parts = _loadings(logs, terms)
        if abs(np.linalg.norm(parts - parts.swapaxes(1, 2), axis=0) - wanted).max() < _TOLERANCE:
            return terms
    return len(logs)


class Calibrated:
    """A `base` response, with Gaussian errors in the log of some detectors' gains.

    `envelopes` has every detector in the base's order, with None or five rows: frequency in Hz,
    the mean of ln|gain| and of its phase, and their standard deviations. Its ends hold beyond it.
    An envelope adds two parameters for each of the `terms`, such as ``calibration_L1_phase_0``.
    They are the errors' quantiles, so their priors are uniform from 0 to 1.
    """

    def __init__(self, base: Any, envelopes: Mapping[str, Any], terms: int) -> None:
        self.base, self.terms, self.parameters = base, terms, dict(base.parameters)
        self.envelopes = {d: e if e is None else np.array(e, float) for d, e in envelopes.items()}
        self._names: dict[str, list[str]] = {}
        for detector in (name for name, each in envelopes.items() if each is not None):
            own = {
                f"calibration_{detector}_{part}_{n}": Kind(
                    "response",
                    f"quantile of {detector}'s error in {part}",
                    rf"u^{{\mathrm{{{detector}}}}}_{{{symbol},{n}}}",
                    None,
                    (0.0, 1.0),
                    of_mode=False,
                )
                for part, symbol in (("magnitude", "A"), ("phase", r"\phi"))
                for n in range(terms)
            }
            self._names[detector] = list(own)
            self.parameters |= own

    def gains(self, omega: np.ndarray, values: Parameters) -> np.ndarray:
        logs = np.log(abs(omega.real) / (2 * np.pi))
        parts, factors = _loadings(logs, self.terms), []
        for detector, envelope in self.envelopes.items():
            if envelope is None:
                factors.append(np.ones((1, 1)))
                continue
            units = np.clip([values[name] for name in self._names[detector]], 1e-15, 1 - 1e-15)
            scores = np.interp(np.log(units / (1 - units)), _LOGITS, _SCORES)
            errors = (scores.reshape(2, self.terms, 1, -1) * parts).sum(1)
            rows = np.array([np.interp(logs, np.log(envelope[0]), row) for row in envelope[1:]])
            size, phase = rows[:2] + rows[2:] * errors
            factors.append(np.exp(size + 1j * phase))
        return self.base.gains(omega, values) * np.array(np.broadcast_arrays(*factors))[:, None]

    def record(self) -> dict[str, Any]:
        rows = {d: e if e is None else e.tolist() for d, e in self.envelopes.items()}
        return {
            "kind": "calibrated",
            "base": self.base.record(),
            "envelopes": rows,
            "terms": self.terms,
        }


class Filtered:
    """A `base` response, times the gains of a host's own model of calibration.

    ``model(frequencies, point)`` returns (detectors, frequencies) for one point, which has a number
    for each of `names`. Its record is a table over the `band`, in Hz, of magnitude and phase as
    linear functions of those, which is what a spline through nodes is.
    """

    def __init__(
        self, base: Any, model: Callable[..., Any], names: Sequence[str], band: Sequence[float]
    ) -> None:
        self.base, self.model, self.names, self.band = base, model, list(names), band
        kind = Kind("response", "error of calibration", r"\delta C", None, (-1.0, 1.0), False)
        self.parameters = {**base.parameters, **dict.fromkeys(names, kind)}

    def gains(self, omega: np.ndarray, values: Parameters) -> np.ndarray:
        *columns, first = np.broadcast_arrays(*(values[name] for name in self.names), omega[0])
        frequencies = np.broadcast_to(abs(omega.real.T) / (2 * np.pi), (len(first), len(omega)))
        factors = [
            self.model(each, dict(zip(self.names, point, strict=True)))
            for each, *point in zip(frequencies, *columns, strict=True)
        ]
        return self.base.gains(omega, values) * np.stack(factors, axis=-1)[:, None]

    def record(self) -> dict[str, Any]:
        grid, zero = np.geomspace(self.band[0], self.band[1], 128), dict.fromkeys(self.names, 0.0)
        points = [zero, *(zero | {name: 1e-6} for name in self.names)]
        logs = np.log([self.model(grid, point) for point in points], dtype=complex)
        logs[1:] = (logs[1:] - logs[0]) / 1e-6
        table = np.round([logs.real, logs.imag], 6).tolist()
        values = {"names": self.names, "band": [grid[0], grid[-1]], "table": table}
        return {"kind": "filtered", "base": self.base.record(), **values}


def _tabulated(table: np.ndarray, band: Any, frequencies: Any, point: Parameters) -> np.ndarray:
    """The model in a record of `Filtered`."""
    size, phase = np.tensordot(table[:, 1:], list(point.values()), (1, 0))
    gains = (1 + size) * np.exp(table[0, 0] + 1j * (table[1, 0] + phase))
    grid = np.log(np.geomspace(band[0], band[1], table.shape[-1]))
    return np.array([np.interp(np.log(frequencies), grid, row) for row in gains])


def rebuilt(record: Mapping[str, Any]) -> Any:
    """The response whose ``record()`` gave these JSON values."""
    values = dict(record)
    if "base" in values:
        values["base"] = rebuilt(values["base"])
    if "table" in values:
        values["model"] = partial(_tabulated, np.array(values.pop("table")), values["band"])
    kinds = {each.__name__.lower(): each for each in (Antenna, Sky, Lisa, Calibrated, Filtered)}
    if (kind := values.pop("kind", None)) not in kinds:
        raise ValueError(f"the detectors' response is of a kind that this release lacks: {kind!r}")
    return kinds[kind](**values)
