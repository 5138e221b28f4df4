"""The sampler that bilby knows as ``kerr_ringdown``."""

from __future__ import annotations

import copy
import warnings
from typing import Any, ClassVar

import numpy as np
from bilby.core.result import Result
from bilby.core.sampler.base_sampler import Sampler
from bilby.core.utils import random

from kerr_ringdown._checks import integer, positive
from kerr_ringdown.sampling.posterior import sample_posterior

from .binary_sources import BinaryRingdown
from .likelihoods import NOT_APPLIED, RingdownLikelihood
from .translation import from_bilby


class RingdownSampler(Sampler):
    """Adaptive importance sampling of a ringdown, with its amplitudes drawn in closed form.

    Ask for it as ``bilby.run_sampler(..., sampler="kerr_ringdown")``, which takes the keywords.

    Parameters
    ----------
    likelihood : TimeDomainLikelihood or MarginalizedLikelihood
    priors : bilby.core.prior.PriorDict
        Any priors on its parameters, with constraints and a conversion function.
    **kwargs
        ``samples``, the number of effective samples to reach; ``max_evaluations``, after which
        it gives up with a warning; ``seed``; and those of every bilby sampler.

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
        super().__init__(likelihood, priors, **{**kwargs, "soft_init": True})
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
        for name in ("samples", "max_evaluations"):
            positive(name, options[name])
        problem = self.likelihood._problem
        # Calibration parameters keep their priors, and dozens of them would swamp the search.
        idle = [name for name in self.search_parameter_keys if NOT_APPLIED.fullmatch(name)]
        priors = copy.copy(self.priors)
        for name in idle:
            del priors[name]
        prior = from_bilby(priors, problem)
        trial = self.priors.sample_subset([*self.search_parameter_keys, *self.fixed_parameter_keys])
        self.likelihood._read(
            {n: v for n, v in trial.items() if not n.startswith("amplitude_ratio")}
        )
        posterior = sample_posterior(problem, prior, **options)

        result, integral = self.result, posterior.integral
        noise = 0.0 if self.use_ratio else self.likelihood.noise_log_likelihood()
        fractions = np.random.default_rng([options["seed"], 1]).random(
            (len(idle), len(integral.log_likelihood))
        )
        drawn = {n: self.priors[n].rescale(u) for n, u in zip(idle, fractions, strict=True)}
        columns = {**posterior.columns, **drawn}
        result.samples = np.transpose([columns[n] for n in self.search_parameter_keys])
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
        if not integral.converged:
            warnings.warn(
                f"not converged: {integral.evaluations} evaluations gave "
                f"{integral.effective_samples:.0f} effective samples; raise max_evaluations",
                stacklevel=3,
            )
        return result
