"""Whether what the fit leaves behind is noise."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kerr_ringdown.likelihood.covariance import whitened
from kerr_ringdown.likelihood.problem import Problem

from ..fitting.results import problem_of

if TYPE_CHECKING:
    from bilby.core.result import Result

# A measured spectrum may be this much too low without the fit being at fault.
_SPECTRUM_ERROR = 1.15
_SHORTEST_WINDOW = 8
# Data without noise have no variance of their own, and beside theirs any misfit would be loud.
_LEAST_VARIANCE = 0.5


class ResidualTest(NamedTuple):
    """What `residual_test` finds.

    Attributes
    ----------
    p_value : float
        Of all detectors together.
    p_values, variances : dict of float
        By detector. The variance is 1 for noise with the assumed spectrum.
    residuals : dict of ndarray
        By detector, the whitened residual at each sample of the segment.
    """

    p_value: float
    p_values: dict[str, float]
    variances: dict[str, float]
    residuals: dict[str, np.ndarray]


def _p_value(residuals: list[np.ndarray]) -> float:
    """The least p-value of three tests, times three."""
    from scipy.special import chdtrc, fdtrc, stdtr

    size, shortest = sum(map(len, residuals)), min(map(len, residuals))
    power = sum(each @ each for each in residuals)
    tests = [chdtrc(size, power / _SPECTRUM_ERROR)]
    if shortest >= 2 * _SHORTEST_WINDOW and power > 0:
        # Sums of squares in units of each detector's own variance, so a spectrum's level drops out.
        squares = [each**2 / max(np.mean(each**2), _LEAST_VARIANCE) for each in residuals]
        windows = _SHORTEST_WINDOW * 2 ** np.arange(int(np.log2(shortest / _SHORTEST_WINDOW)))
        early = sum(np.cumsum(each)[windows - 1] for each in squares)
        count = windows * len(residuals)
        ratios = early / count * (size - count) / np.maximum(size - early, 1e-300)
        tests.append(len(windows) * fdtrc(count, size - count, ratios).min())
        loudest = max(each.max() for each in squares)
        student = np.sqrt(loudest * (size - 1) / max(size - loudest, 1e-300))
        tests.append(2 * size * stdtr(size - 1, -student))
    return float(min(len(tests) * min(tests), 1))


def residuals_in(result: Result, problem: Problem | None) -> ResidualTest:
    """`residual_test`, for a caller that has the problem."""
    if problem is None:
        raise ValueError("this result holds no data, and its strain files are gone or changed")
    optimal, matched = (
        result.posterior[f"network_{kind}_snr"].to_numpy() for kind in ("optimal", "matched_filter")
    )
    best = result.posterior.iloc[[np.argmax(optimal * (matched - optimal / 2))]]
    residuals = {
        segment.detector: whitened(segment.acf, segment.strain - signal[0])
        for segment, signal in zip(problem.segments, problem.signals(best), strict=True)
    }
    return ResidualTest(
        _p_value(list(residuals.values())),
        {detector: _p_value([each]) for detector, each in residuals.items()},
        {detector: float(np.mean(each**2)) for detector, each in residuals.items()},
        residuals,
    )


def residual_test(result: Result) -> ResidualTest:
    """Test whether the whitened data, less the best-fitting sample's signal, are Gaussian noise.

    It looks for excess power soon after the start, for one loud sample, and for a variance well
    above 1. The p-values allow for all three, and are conservative: on clean data they fall below
    any α less often than α.

    Parameters
    ----------
    result : bilby result

    Returns
    -------
    ResidualTest
        ``p_value`` for the network, and by detector ``p_values``, ``variances`` and ``residuals``.

    Examples
    --------
    >>> from kerr_ringdown_plugins.analysis import inject
    >>> test = residual_test(inject(injections=1, samples=100).results["injection_0000"])
    >>> test.p_value > 0.01, list(test.p_values)
    (True, ['H1', 'L1'])
    """
    return residuals_in(result, problem_of(result))
