"""The sampler that bilby knows as ``kerr_ringdown``."""

from __future__ import annotations

import copy
import warnings
from typing import Any, ClassVar

import numpy as np
from bilby.core.prior import DeltaFunction
from bilby.core.result import Result
from bilby.core.sampler.base_sampler import Sampler
from bilby.core.utils import random
from bilby.gw.result import CBCResult

from kerr_ringdown._checks import integer, positive, within
from kerr_ringdown.sampling.posterior import sample_posterior

from ..cautions import collected_warnings
from ..diagnostics import diagnose
from .binary_sources import BinaryRingdown
from .likelihoods import RingdownLikelihood
from .priors import admit
from .responses import SeenErrors, has_gaussian_splines
from .translation import from_bilby

_MOST_SAMPLES = 1e6


def _add_later(result: Result, columns: dict[str, Any]) -> None:
    """Add columns once bilby has made the posterior. It would not convert one that we made."""

    def samples_to_posterior(*args: Any, **kwargs: Any) -> None:
        del result.samples_to_posterior
        result.samples_to_posterior(*args, **kwargs)
        new = {name: column for name, column in columns.items() if name not in result.posterior}
        result.posterior = result.posterior.assign(**new)
        result.priors = copy.copy(result.priors)
        admit(result.priors, new)

    result.samples_to_posterior = samples_to_posterior


class RingdownSampler(Sampler):
    """Adaptive importance sampling of a ringdown, with its amplitudes drawn in closed form.

    Ask for it as ``bilby.run_sampler(..., sampler="kerr_ringdown")``, which takes the keywords.

    Parameters
    ----------
    likelihood : TimeDomainLikelihood or MarginalizedLikelihood
    priors : bilby.core.prior.PriorDict
        Any priors on its parameters, with constraints and a conversion function.
    **kwargs
        ``samples``, the number of effective samples to reach, up to a million;
        ``max_evaluations``, after which it gives up; ``seed``; and those of every bilby sampler.

    Examples
    --------
    >>> import bilby
    >>> from kerr_ringdown_plugins.bilby import MarginalizedLikelihood
    >>> detectors = bilby.gw.detector.InterferometerList(["H1", "L1"])
    >>> detectors.set_strain_data_from_zero_noise(2048, 4, start_time=1400000000)
    >>> likelihood = MarginalizedLikelihood(detectors, modes="220", t0=1400000002, ra=2, dec=-1)
    >>> result = bilby.run_sampler(
    ...     likelihood, likelihood.default_priors(), sampler="kerr_ringdown", samples=500, seed=3
    ... )
    >>> result.log_bayes_factor < 0  # the data hold no signal
    True
    """

    sampler_name = external_sampler_name = "kerr_ringdown"
    sampling_seed_key = "seed"
    default_kwargs: ClassVar[dict[str, Any]] = {
        "samples": 5000,
        "max_evaluations": 5_000_000,
        "seed": None,
    }

    def __init__(self, likelihood: Any, priors: Any, **kwargs: Any) -> None:
        if not isinstance(likelihood, RingdownLikelihood):
            raise ValueError(
                f"the kerr_ringdown sampler cannot serve {type(likelihood).__name__}: it needs "
                "TimeDomainLikelihood or MarginalizedLikelihood of kerr_ringdown_plugins.bilby; "
                "use another sampler, such as dynesty"
            )
        if isinstance(likelihood._model, BinaryRingdown):
            raise ValueError(
                "the kerr_ringdown sampler cannot serve a binary's ringdown, which has no free "
                "amplitudes to integrate out; use another sampler, such as dynesty"
            )
        # bilby's trial calls would refuse priors that need a conversion to give the amplitudes.
        kwargs |= {"soft_init": True, "result_class": kwargs.get("result_class") or CBCResult}
        super().__init__(likelihood, priors, **kwargs)
        self.use_ratio = self.result.use_ratio = kwargs.get("use_ratio") is not False
        self.result.sampler = self.sampler_name
        if self.kwargs["seed"] is None:
            self.kwargs["seed"] = int(random.rng.integers(2**31))

    def _check_cached_result(self, result_class: Any = None) -> None:
        # bilby's cache looks at neither the priors nor the sampler, and a run takes seconds.
        self.cached_result = None

    @classmethod
    def get_expected_outputs(cls, outdir: Any = None, label: Any = None) -> tuple[list, list]:
        """Return the files and folders that a cluster must transfer: there are no checkpoints."""
        return [], []

    def run_sampler(self) -> Result:
        """Return the result, with equally weighted samples and the evidence."""
        options: dict[str, Any] = {
            name: integer(name, value) for name, value in self.kwargs.items()
        }
        positive("max_evaluations", options["max_evaluations"])
        within("samples", positive("samples", options["samples"]), 1, _MOST_SAMPLES)
        likelihood, data = self.likelihood, self.likelihood._data
        priors, sampled = copy.copy(self.priors), self.search_parameter_keys
        moved, errors = not {"ra", "dec"}.isdisjoint(sampled), None
        problem = likelihood._posed(tuple(priors), moved)
        if has_gaussian_splines(data.detectors, priors):  # dozens of nodes would swamp the search
            errors = SeenErrors(data.response(moved), data.detectors, priors, len(problem.labels))
            problem = likelihood._pose(errors)
            for name in errors.replaced:
                del priors[name]
            priors.update(errors.priors)
        for name, value in likelihood._sky.items():
            if name not in sampled and priors.setdefault(name, DeltaFunction(value)).peak != value:
                raise ValueError(f"the prior fixes {name}, but the data were cut for {value}")
        prior = from_bilby(priors, problem)
        # What is sampled is used, as `from_bilby` saw. The likelihood checks the fixed values.
        fixed = {name: low for name, (low, high) in prior.ranges.items() if low == high}
        likelihood._read({name: 0.0 for name in sampled if name == "psi"} | fixed)
        with collected_warnings() as notes:
            posterior = sample_posterior(problem, prior, **options)
            peaks = data.peaks if data.conditioning else None
            notes += diagnose(problem, prior, posterior, data.t0, peaks, {})

        result, integral = self.result, posterior.integral
        columns = {"psi": data.psi, **data.sky, **posterior.columns}
        if errors:
            rng = np.random.default_rng([options["seed"], 2])
            columns |= errors.nodes(posterior.draws.omega, columns, rng)
            columns = {name: each for name, each in columns.items() if name not in errors.priors}
        noise = 0.0 if self.use_ratio else likelihood.noise_log_likelihood()
        result.samples = np.transpose([columns[n] for n in self.search_parameter_keys])
        _add_later(result, columns)
        result.log_likelihood_evaluations = integral.log_likelihood + noise
        result.log_evidence = integral.log_evidence + noise
        result.log_evidence_err = integral.log_evidence_error
        result.information_gain = float(integral.log_likelihood.mean() - integral.log_evidence)
        result.num_likelihood_evaluations = integral.evaluations
        result.meta_data["run_statistics"] = {
            "nlikelihood": integral.evaluations,
            "neffsamples": float(integral.effective_samples),
            "converged": bool(integral.converged),
        }
        result.meta_data["warnings"] = [str(each) for each in (*data.cautions, *notes)]
        for caution in notes:
            warnings.warn(str(caution), stacklevel=3)
        return result
