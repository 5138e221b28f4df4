import numpy as np
import pandas as pd
import pytest

from kerr_ringdown_plugins.learning import learn

Q, CHI = np.random.default_rng(0).uniform(0, 1, (2, 60))


@pytest.fixture
def runs():
    """Old runs and run 10 are wrong, and run 1 has no value."""
    batch = np.where(np.arange(60) % 3, "new", "old")
    f = np.where(batch == "new", 1 + CHI * Q / (1 + Q), 7)
    f[[1, 10]] = np.nan, 5
    return pd.DataFrame({"batch": batch, "q": Q, "chi": CHI, "f": f}, index=np.arange(60)[::-1])


@pytest.mark.parametrize("form", ["frame", "nullable", "file"])
def test_columns_are_derived_and_rows_chosen(runs, form, tmp_path):
    runs.to_csv(tmp_path / "runs.csv", index=False)
    table = {"frame": runs, "nullable": runs.convert_dtypes(), "file": tmp_path / "runs.csv"}[form]
    options = {"derive": {"s": "q/(1+q)"}, "inputs": ["s", "chi"], "where": "batch == 'new'"}
    with pytest.raises(ValueError, match="data row 2, column 'f' is empty"):
        learn(table, "f", **options)
    found = learn(table, "f", skip_empty=True, robust=True, **options)
    assert str(found.model) == "f = 1 + s*chi"
    assert (found.model.outliers, found.total) == ((10,), 60)
    assert list(found.x.index) == [row for row in range(2, 60) if row % 3 and row != 10]
    np.testing.assert_allclose(found.model(found.x), found.f)


def test_a_frame_may_hold_words_weights_and_a_complex_target():
    runs = pd.DataFrame(
        {"name": "a", "q": Q, "w": Q > 0.1, "f": np.where(Q > 0.1, 1j / (1 + Q), 9)}
    )
    with pytest.warns(UserWarning, match="'name' holds no numbers"):
        found = learn(runs, "f", weights="w", rational=True)
    assert found.model(0.05) == pytest.approx(1j / 1.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inputs": "mass"}, "needs one column 'mass'"),
        ({"inputs": "batch"}, "'batch' is not numbers"),
        ({"decimal": ","}, "decimal is for a file"),
    ],
)
def test_a_fault_names_its_cause(runs, options, cause):
    with pytest.raises(ValueError, match=cause):
        learn(runs, "f", **options)
