import io

import numpy as np
import pytest

from kerr_ringdown.learn import gmvp, gmvr
from kerr_ringdown_plugins.plots.learning import plot_search, plot_summary


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("dimensions", "size", "noise"), [(1, 0, 0), (2, 1j, 0.01), (3, 1e-21, 0)])
def test_the_summary_shows_the_fit_and_its_refinement(dimensions, size, noise):
    rng = np.random.default_rng(0)
    x = rng.random((90, dimensions))
    f = size / (1 + x.sum(axis=1)) + noise * rng.normal(size=90)
    model = gmvr(x, f, max_degree=2)
    figure = plot_summary(model, x, f)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    _, by_sample, _, refinement, _ = figure.axes
    np.testing.assert_array_equal(by_sample.lines[0].get_ydata(), f.real)
    np.testing.assert_array_equal(by_sample.lines[1].get_ydata(), model(x).real)
    assert tuple(refinement.lines[0].get_ydata()) == model.refinement
    with pytest.raises(ValueError, match="each of the 90 points"):
        plot_summary(model, x, f[1:])


def test_the_search_figure_shows_the_history():
    x = np.linspace(0, 1, 40)
    model = gmvp(x, np.exp(x))
    errors, terms = (axes.lines[0].get_ydata().tolist() for axes in plot_search(model).axes)
    assert list(zip(terms, errors, strict=True)) == [step[1:] for step in model.history]
    assert errors[0] > 1e4 * errors[-1]
