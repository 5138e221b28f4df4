"""A prior on the remnant's mass and spin, made from samples of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.core.prior import MultivariateGaussian, MultivariateGaussianDist
from scipy.special import logsumexp

from kerr_ringdown._checks import above, within

_LEAST_SAMPLES, _MOST_SAMPLES, _MOST_COMPONENTS, _ITERATIONS = 20, 5000, 4, 60


def _fit(points: np.ndarray, count: int) -> tuple[float, np.ndarray, np.ndarray]:
    """Fit equal Gaussians to points (2, n) of unit covariance, by expectation-maximisation.

    Returns the Bayesian information criterion, the means and the covariances. The weights are
    equal because bilby's density of a mixture leaves them out.
    """
    size = points.shape[1]
    members = np.eye(count)[np.argsort(np.argsort(points[0])) * count // size].T
    for _ in range(_ITERATIONS):
        members /= members.sum(1, keepdims=True)
        means = members @ points.T
        offsets = points - means[..., None]  # (components, 2, n)
        covariances = (offsets * members[:, None]) @ offsets.swapaxes(1, 2) + 1e-4 * np.eye(2)
        distances = (offsets * (np.linalg.inv(covariances) @ offsets)).sum(1)
        logs = -(distances + np.linalg.slogdet(covariances)[1][:, None]) / 2 - np.log(count)
        totals = logsumexp(logs, axis=0)
        members = np.exp(logs - totals)
    return 5 * count * np.log(size) - 2 * totals.sum(), means, covariances


def remnant_prior(final_mass: Any, final_spin: Any) -> dict[str, MultivariateGaussian]:
    """Return a joint prior on the remnant: a mixture of up to four Gaussians, fitted to samples.

    Parameters
    ----------
    final_mass : array_like
        Samples of the detector-frame mass, in solar masses.
    final_spin : array_like
        The same samples' dimensionless spins.

    Returns
    -------
    dict
        bilby priors on ``final_mass`` and ``final_spin``, for the ``priors`` of ``analyze``.

    Examples
    --------
    >>> mass, spin = np.random.default_rng(0).normal([68, 0.69], [2, 0.03], (1000, 2)).T
    >>> list(remnant_prior(mass, spin))
    ['final_mass', 'final_spin']
    """
    mass, spin = above("final_mass", final_mass, 0.0), within("final_spin", final_spin, -1.0, 1.0)
    if np.ndim(mass) != 1 or np.shape(mass) != np.shape(spin) or len(mass) < _LEAST_SAMPLES:
        raise ValueError(
            f"final_mass and final_spin must be the same {_LEAST_SAMPLES} or more samples, "
            f"but have the shapes {np.shape(mass)} and {np.shape(spin)}"
        )
    return mixture_prior({"final_mass": mass, "final_spin": spin})


def mixture_prior(samples: Mapping[str, Any]) -> dict[str, MultivariateGaussian]:
    """The joint prior that fits these samples of two parameters."""
    names, points = list(samples), np.array(list(samples.values()))
    points = points[:, :: -(-points.shape[1] // _MOST_SAMPLES)]
    if not np.ptp(points, axis=1).all() or abs(np.corrcoef(points)[0, 1]) > 1 - 1e-9:
        raise ValueError(f"the samples of {' and '.join(names)} must spread in both directions")
    centre, root = points.mean(1), np.linalg.cholesky(np.cov(points))
    white = np.linalg.solve(root, points - centre[:, None])
    fits = [_fit(white, count + 1) for count in range(_MOST_COMPONENTS)]
    _, means, covariances = min(fits, key=lambda fit: fit[0])
    dist = MultivariateGaussianDist(
        names,
        nmodes=len(means),
        mus=(means @ root.T + centre).tolist(),
        covs=list(root @ covariances @ root.T),
    )
    return {name: MultivariateGaussian(dist, name) for name in names}
