"""The signals of a background's trials: ringdowns from a posterior, or whole binaries."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kerr_ringdown._checks import LARGEST_STRAIN, within
from kerr_ringdown.likelihood.parameters import split_name
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.spectra import Spectrum
from kerr_ringdown.sampling.prior import rows

from ..fitting.plan import Plan
from ..fitting.request import Model, Request, Target
from ..posteriors.imr import Binary
from ..strain import detector_response, filters
from ..strain.cutting import Options, cut
from ..strain.stretch import Recording
from .simulated import projected

# A precessing waveform costs as much as thirty trials, so trials take turns among this many.
_BINARIES, _MOST_FAILURES = 100, 5
_LIMITS = {"amplitude": (0, LARGEST_STRAIN), "amplitude_ratio": (0, 1e3), "ellipticity": (-1, 1)}


def _signal_names(model: Model) -> list[str]:
    is_free = model.inclination is None
    kinds = ("amplitude", "phase", *(("ellipticity", "angle") if is_free else ()))
    of_modes = [f"{kind}_{label}" for label in model.frequencies.modes.labels for kind in kinds]
    return [*model.frequencies.parameters, *(() if is_free else ("theta_jn", "psi")), *of_modes]


def check_injected(fixed: Mapping[str, float], request: Request) -> None:
    """Refuse values that no signal of the request's model can have."""
    model, labels = request.model, request.model.frequencies.modes.labels
    known = [*_signal_names(model), *(f"amplitude_ratio_{label}" for label in labels[1:])]
    for name, value in fixed.items():
        if name not in known or ("_ratio" in name and name.replace("_ratio", "") in fixed):
            raise ValueError(
                f"injected: cannot take {name}; write NAME=VALUE, once each, "
                f"for any of {', '.join(known)}"
            )
        within(name, value, *_LIMITS.get(split_name(name)[0], (-math.inf, math.inf)))
    point = request.prior.draw(1, np.random.default_rng(0))
    model.frequencies(point | {name: np.array([each]) for name, each in fixed.items()})


@dataclass(frozen=True)
class Ringdowns:
    """Signals of a `spectrum`, with `columns` at the first of the starts' `offsets`, in seconds."""

    spectrum: Spectrum
    columns: dict[str, np.ndarray]
    offsets: Sequence[float]

    @classmethod
    def of(
        cls,
        request: Request,
        samples: Mapping[str, np.ndarray],
        offsets: Sequence[float],
        fixed: Mapping[str, float],
    ) -> Ringdowns:
        """From the samples of a posterior, but for the values that are `fixed`."""
        model = request.model
        # The prior has the parameters of the response too.
        columns = {name: samples[name] for name in (*_signal_names(model), *request.prior.ranges)}
        first = f"amplitude_{model.frequencies.modes.labels[0]}"
        columns |= {name: np.full_like(columns[first], value) for name, value in fixed.items()}
        for name in fixed:
            if split_name(name)[0] == "amplitude_ratio":
                columns[name.replace("_ratio", "")] = columns.pop(name) * columns[first]
        return cls(model.frequencies, columns, offsets)

    def for_trials(self, trials: range) -> Ringdowns:
        count = len(next(iter(self.columns.values())))
        return replace(self, columns=rows(self.columns, np.array(trials) % count))

    def strains(self, start: int, problem: Problem) -> Sequence[np.ndarray]:
        """(trials, samples) for each of the problem's segments, which are those of this start."""
        later, omega = self.offsets[start] - self.offsets[0], self.spectrum(self.columns)[0]
        columns = dict(self.columns)
        for label, each in zip(self.spectrum.modes.labels, omega.T, strict=True):
            amplitude, phase = f"amplitude_{label}", f"phase_{label}"
            columns[amplitude] = columns[amplitude] * np.exp(-each.imag * later)
            columns[phase] = columns[phase] + each.real * later
        return problem.with_spectrum(self.spectrum).signals(columns)


@dataclass(frozen=True)
class Binaries:
    """Conditioned signals as (starts, detectors, binaries, samples), and each trial's binary."""

    values: np.ndarray
    chosen: np.ndarray

    @classmethod
    def of(cls, plan: Plan, offsets: Sequence[float], count: int) -> Binaries:
        """Up to `count` samples of the event's posterior, each peaking where the event may."""
        posterior, choices = plan.posterior, plan.peak
        assert posterior is not None and choices is not None
        loudest = max(choices.snrs, key=choices.snrs.__getitem__)
        found: list[Any] = []
        order = np.random.default_rng(plan.request.sampling.seed).permutation(len(posterior))
        for index, row in enumerate(order.tolist()):
            if len(found) == min(count, _BINARIES):
                break
            # A file's own times are not the peak's, which is best known in the loudest detector.
            peak = choices.draws[index % len(choices.draws)]
            arrival = peak.t0 + detector_response(loudest, peak.t0, peak.ra, peak.dec, 0.0)[2]
            has_sky = "ra" in posterior and "dec" in posterior
            ra, dec = (posterior["ra"][row], posterior["dec"][row]) if has_sky else peak[1:3]
            t0 = arrival - detector_response(loudest, arrival, ra, dec, 0.0)[2]
            binary = Binary.of_sample(posterior, row)
            try:
                found.append(list(_conditioned(binary, Target(t0, ra, dec), plan, offsets)))
            except ValueError:
                # The model fails on an odd sample. If it fails on many, the rest would be biased.
                if index - len(found) >= _MOST_FAILURES or not (found or index + 1 < len(order)):
                    raise
        return cls(np.transpose(found, (2, 1, 0, 3)), np.arange(len(found)))

    def for_trials(self, trials: range) -> Binaries:
        used, chosen = np.unique(np.array(trials) % self.values.shape[2], return_inverse=True)
        return Binaries(self.values[:, :, used], chosen)

    def strains(self, start: int, problem: Problem) -> Sequence[np.ndarray]:
        return list(self.values[start][:, self.chosen])


def _conditioned(
    binary: Binary, peak: Target, plan: Plan, offsets: Sequence[float]
) -> Iterator[list[np.ndarray]]:
    """For each detector, the segments at every start of a binary with this `peak`."""
    options, target = (
        Options(**vars(plan.request.conditioning), high_pass=True),
        plan.request.target,
    )
    reach = max(map(abs, offsets)) + abs(peak.t0 - target.t0)
    room, like = math.ceil(2 * options.margin + options.duration + reach), {}
    for name, raw in plan.recordings.series.items():
        # Whole seconds from the strain's own first sample keep its grid of times.
        begin = raw.t0.value + math.floor(target.t0 - raw.t0.value) - room
        like[name] = begin, (rate := float(raw.sample_rate.value)), round((2 * room + 1) * rate)
    for name, values in projected(binary, like, peak):
        (begin, rate, _), delay = like[name], target.delay(name)
        stretch = Recording(filters.high_pass(values, rate, options.f_min), begin, rate, "a binary")
        cuts = [
            cut(stretch, target.t0 + x - begin + delay, options, estimate=False) for x in offsets
        ]
        yield [each.values[each.segment] for each in cuts]
