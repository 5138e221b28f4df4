"""Credible levels against densities whose levels are known in closed form."""

import numpy as np
import pytest
from scipy import stats

from kerr_ringdown.statistics.credible import CredibleRegions

ANYWHERE = (-np.inf, np.inf)
# Each keeps areas, or folds the plane in two, so a level stays that of a unit Gaussian's radius.
SHAPES = {
    "gaussian": (lambda u, v: [70 + 8 * v + u, 0.5 + 0.1 * v], [ANYWHERE] * 2),
    "banana": (lambda u, v: [70 + 8 * v + 3 * v**2 + 0.5 * u, 0.5 + 0.1 * v], [ANYWHERE] * 2),
    "bounded": (lambda u, v: [70 + 8 * u, 0.99 - 0.1 * abs(v)], [ANYWHERE, (0, 0.99)]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_levels_are_those_of_the_true_density(shape):
    bent, ranges = SHAPES[shape]
    regions = CredibleRegions(bent(*np.random.default_rng(0).standard_normal((2, 10_000))), ranges)
    for level, error in ((0.2, 0.07), (0.5, 0.06), (0.9, 0.03), (0.99, 0.01)):
        radius = stats.chi2.ppf(level, 2) ** 0.5
        for angle in (0, 0.3, 1.5, 4):
            point = bent(radius * np.cos(angle), radius * np.sin(angle))
            assert regions.level(point) == pytest.approx(level, abs=error)
    assert regions.level(bent(6, 6)) == 1


def test_a_peak_at_the_priors_edge_keeps_its_height():
    regions = CredibleRegions(abs(np.random.default_rng(0).standard_normal((1, 5000))), [(0, 9)])
    # Uncorrected, the density at the edge would be half of the peak's, at a level of 0.76.
    assert regions.level([0.0]) < 0.4
    assert regions.level([1.0]) == pytest.approx(0.683, abs=0.03)
    assert regions.level([-0.01]) == 1


def test_samples_that_fill_no_region_are_refused():
    line = np.linspace(0, 1, 500)
    with pytest.raises(ValueError, match="20 different samples"):
        CredibleRegions([line, line.round(1)])
    with pytest.raises(ValueError, match="on a curve"):
        CredibleRegions([2 * line, line])
