"""What the figures draw, against the saved numbers and an independent waveform."""

import lal
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.path import Path

from kerr_ringdown_plugins.analysis import analyze, combine, load, plot
from kerr_ringdown_plugins.plots.decay import decay
from kerr_ringdown_plugins.plots.predicted_amplitudes import predicted_by_binary
from kerr_ringdown_plugins.plots.regions import Layer, credible_regions
from kerr_ringdown_plugins.plots.scan import significance
from kerr_ringdown_plugins.posteriors.imr import Binary
from kerr_ringdown_plugins.report.captions import caption_of
from kerr_ringdown_plugins.statistics import remnant_level

BINARY = {"mass_1": 45, "mass_2": 25, "spin_1z": 0.3, "spin_2z": 0, "luminosity_distance": 500}


@pytest.fixture(scope="module")
def figures(scanned, deviating):
    return plot(scanned) | plot(deviating)


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def rings(region):
    path = region.get_paths()[0]
    return np.split(path.vertices, np.flatnonzero(path.codes == Path.MOVETO)[1:])


def shares(axes, x, y, filled):
    regions = [c for c in axes.collections if isinstance(c, ContourSet) and c.filled == filled]
    points = np.transpose([x, y])
    # A point in a hole lies within two of a region's outlines.
    return [
        np.mean(sum(Path(ring).contains_points(points) for ring in rings(each)) % 2)
        for each in regions
    ]


def posterior_record(peak, **changes):
    samples = BINARY | {"theta_jn": 1.0} | changes
    return {"peak": peak, "samples": {name: [value] * 2 for name, value in samples.items()}}


def test_no_legend_hides_data_or_is_cut_off(figures):
    for name, figure in figures.items():
        FigureCanvasAgg(figure)
        figure.draw_without_rendering()
        assert not any(axes.get_legend() for axes in figure.axes)
        for box in (legend.get_window_extent() for legend in figure.legends):
            assert box.x0 >= 0 and box.x1 <= figure.bbox.x1, name
            assert not any(box.overlaps(axes.bbox) for axes in figure.axes), name


@pytest.mark.parametrize("shape", ["ridge", "flat", "two peaks"])
def test_regions_hold_their_share_within_the_priors_edges(shape):
    def draw(count):
        x, y = rng.uniform(size=(2, count))
        if shape == "ridge":
            return 40 + 60 * x**2, np.abs(x + rng.normal(0, 0.02, count))
        return (x, y) if shape == "flat" else (rng.normal(10 * (x > 0.3)), y)

    rng, axes = np.random.default_rng(1), Figure().subplots()
    x, y = draw(4000)
    credible_regions(axes, Layer(x, y, "", "k"))
    assert shares(axes, *draw(4000), filled=True) == pytest.approx([0.9, 0.5], abs=0.05)
    corners = np.vstack([each.get_paths()[0].vertices for each in axes.collections])
    assert corners[:, 1].min() > y.min() - 1e-9 and corners[:, 1].max() < y.max() + 1e-9


def contour(axes, place):
    lines = [c for c in axes.collections if isinstance(c, ContourSet) and not c.filled]
    path = lines[place].get_paths()[0]
    return path.vertices[path.codes != path.CLOSEPOLY]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("spin_range", [(0, 0.99), (0.6, 0.72)])
def test_a_point_on_a_drawn_contour_has_its_level_quoted(given, spin_range):
    result = analyze(**given, spin_range=spin_range, samples=1000)
    axes = plot(result)["mass_spin"].axes[0]
    for place, level in enumerate((0.9, 0.5)):
        points = contour(axes, place)
        for mass, spin in points[:: len(points) // 25]:
            quoted = remnant_level(result, {"final_mass": [mass], "final_spin": [spin]})
            assert quoted == pytest.approx(level, abs=0.005)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_populations_contours_are_those_of_its_quoted_level():
    rng = np.random.default_rng(0)
    result = combine([{"delta_f_221": rng.normal(0.03, 0.05, 1000)} for _ in range(6)])
    samples, axes = result.posterior, plot(result)["population"].axes[0]
    found = shares(axes, samples["mean_delta_f_221"], samples["width_delta_f_221"], filled=True)
    assert found == pytest.approx([0.9, 0.5], abs=0.01)
    # Kerr, between the two contours, is at the level that is quoted.
    assert 0.5 < result.meta_data["kerr_ringdown_combination"]["kerr_level"] < 0.9
    assert shares(axes, [0.0], [0.002], filled=True) == [1, 0]


def test_the_whole_binarys_remnant_is_drawn_over_the_ringdowns(figures, scanned):
    imr = scanned.record["posterior"]["samples"]
    points = imr["final_mass"], imr["final_spin"]
    found = shares(figures["mass_spin"].axes[0], *points, filled=False)
    assert found[-2:] == pytest.approx([0.9, 0.5], abs=0.03)
    for axes in figures["regions"].axes:
        assert shares(axes, *points, filled=False)[-1] == pytest.approx(0.9, abs=0.03)


def test_the_deviations_are_drawn_together_over_their_prior(figures, deviating):
    axes, samples = figures["deviations"].axes[0], deviating.posterior
    assert r"\delta f_{\mathrm{220}}" in axes.get_xlabel() and r"\delta\tau" in axes.get_ylabel()
    assert (axes.get_xlim(), axes.get_ylim()) == ((-0.5, 0.5), (-0.4, 0.9))
    found = shares(axes, samples["delta_f_220"], samples["delta_tau_220"], filled=True)
    assert found == pytest.approx([0.9, 0.5], abs=0.03)
    assert lines(axes)["Kerr"].tolist() == [[0, 0]]


def test_significances_and_their_bounds(scanned):
    scan = load(scanned.folder)
    for offset in scan.starts.offsets:
        scan.at("220+221", offset).statistics["significance_221_is_bound"] = offset == 3
    rows = scan.table.query("modes == '220+221'")[["start_M", "significance_221"]].to_numpy()
    drawn = lines(significance(scan).axes[0])
    np.testing.assert_allclose(drawn["221 in 220+221"], rows)
    np.testing.assert_allclose(drawn["lower bound"], rows[[2]])


def test_the_decay_is_that_of_the_reference_fit(figures, scanned):
    axes, samples = figures["decay"].axes[0], scanned.samples("220+221_at_6M")
    assert lines(axes)["reference fit"][0, 0] == 6
    medians = scanned.table.query("modes == '220+221'")["amplitude_220_q50"]
    np.testing.assert_allclose(lines(axes)["measured with 220+221"][:, 1], 1e21 * medians)
    absent = lines(figures["decay"].axes[1])
    limits = scanned.table.query("significance_221 < 2")["amplitude_221_q95"]
    np.testing.assert_allclose(absent["95 % upper limit"][:, 1], 1e21 * limits)
    x, y = axes.collections[0].get_paths()[0].vertices.T
    earlier = 9 * scanned.starts.reference_mass * lal.MTSUN_SI
    carried = 1e21 * samples["amplitude_220"] * np.exp(earlier / samples["damping_time_220"])
    assert sorted(set(y[x == -3])) == pytest.approx(np.percentile(carried, [5, 95]))


@pytest.mark.parametrize("inclination", [None, "sample"])
def test_the_predicted_amplitude_is_that_of_the_binarys_waveform(inclination):
    values = {"mass1": 45, "mass2": 25, "spin1z": 0.3, "distance": 500, "inclination": 1.0}
    plus, cross, peak = Binary("IMRPhenomT", values).waveform(8192)
    # The 22 multipole traces an ellipse with these axes.
    major, minor = (1 + np.cos(1) ** 2) / 2, np.cos(1)
    # Late enough that the overtone is no part of the waveform.
    delays = 70 * lal.MTSUN_SI * np.array([-1, 30, 40])
    size = np.hypot(plus / major, cross / minor)
    expected = np.interp(peak + delays, np.arange(len(plus)) / 8192, size)
    expected *= major if inclination is None else 1 / np.sqrt(5 / (4 * np.pi))
    settings = {"inclination": inclination, "fits": "learned"}
    record = {"posterior": posterior_record(1e9), "settings": settings}
    found = predicted_by_binary(record, ["220", "free1", "770"], 1e9 + delays)
    assert list(found.amplitudes) == ["220"] and not found.is_beyond_simulations
    assert np.isnan(found.amplitudes["220"][:, 0]).all()
    np.testing.assert_allclose(found.amplitudes["220"][1, 1:], expected[1:], rtol=0.06)
    del record["posterior"]["samples"]["luminosity_distance"]
    assert predicted_by_binary(record, ["220"], 1e9 + delays) is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("mass_2", "is_beyond"), [(25, False), (2, True)])
def test_a_binary_beyond_the_simulations_is_said_to_be(scanned, mass_2, is_beyond):
    scan = load(scanned.folder)
    assert "predict" not in caption_of("decay", scan).text
    scan.record["posterior"] = posterior_record(scan.identity["t0"], mass_2=mass_2)
    (label,) = [each for each in lines(decay(scan).axes[0]) if "from the binary" in each]
    assert ("extrapolated" in label) is is_beyond
    assert ("outside the simulations" in caption_of("decay", scan).text) is is_beyond
