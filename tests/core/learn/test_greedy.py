import numpy as np
import pytest

from kerr_ringdown.learn import negative_greedy, positive_greedy
from kerr_ringdown.learn._basis import Basis
from kerr_ringdown.learn._design import Criterion
from kerr_ringdown.learn._linear import LinearAction, triangle, with_target_column
from kerr_ringdown.learn._poles import stays_clear

T = np.linspace(0, 6, 50)
FUNCTIONS = {"sin": np.sin(T), "cos": np.cos(T), "decay": np.exp(-T), "root": np.sqrt(T)}


def misfit(matrix, target):
    return np.linalg.norm(target - matrix @ np.linalg.lstsq(matrix, target, rcond=None)[0])


def action(names):
    matrix = np.reshape([FUNCTIONS[name] for name in names], (len(names), len(T))).T
    return misfit(matrix, 3 * np.sin(T) + np.exp(-T))


def test_both_searches_take_any_symbols_and_action():
    kept, error = positive_greedy(FUNCTIONS, action, tolerance=1e-9)
    assert (kept, error) == (["sin", "decay"], pytest.approx(0, abs=1e-12))
    assert negative_greedy(FUNCTIONS, action, tolerance=1e-9)[0] == ["sin", "decay"]
    kept, _ = negative_greedy(FUNCTIONS, action, forced=["root"], tolerance=1e-9)
    assert kept == ["sin", "decay", "root"]


def test_patience_crosses_a_plateau():
    def pair_only(kept):
        return 0.0 if {"a", "b"} <= set(kept) else 1.0

    assert positive_greedy("abc", pair_only) == ([], 1)
    assert positive_greedy("abc", pair_only, patience=1) == (["a", "b"], 0)


@pytest.mark.parametrize("seed", range(4))
def test_updated_factors_take_the_steps_of_solving_every_trial(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.random((60, 12)) + (1j * rng.random((60, 12)) if seed % 2 else 0)
    target = matrix[:, :5] @ rng.normal(size=5) * (1 + 1j) + 0.1 * rng.normal(size=60)
    criterion, symbols = Criterion(60, 12, 2, 1e-16, 0.0, 12), range(0, 24, 2)

    def slow(kept):
        return criterion.score(misfit(matrix[:, [s // 2 for s in kept]], target), len(kept), 0, 1)

    for search in (positive_greedy, negative_greedy):
        fast = LinearAction(
            triangle(np.array_split(with_target_column(matrix, target), 3)), symbols, criterion
        )
        kept, score = search(symbols, slow)
        assert search(symbols, fast) == (kept, pytest.approx(score))


@pytest.mark.parametrize("kind", ["monomial", "chebyshev"])
def test_the_proof_of_no_zero_agrees_with_a_fine_grid(kind):
    rng = np.random.default_rng(0)
    basis, box = Basis(kind, (0.0, 0.0), (1.0, 2.0)), np.array([[-1.0, 1.0], [0.0, 2.0]])
    grid = np.stack(np.meshgrid(*np.linspace(*box.T, 150).T), axis=-1).reshape(-1, 2)
    exponents = np.array([(0, 0), (1, 0), (2, 1), (0, 3), (4, 0), (1, 1)])
    terms = basis.matrix(grid, exponents)
    for _ in range(15):
        coefficients = rng.normal(size=6)
        coefficients[0] -= (terms @ coefficients).min()
        for lift, phase in ((0.01, 1), (-0.01, 1), (0.01, 1j), (-0.01, 1j)):
            lifted = phase * (coefficients + lift * np.eye(6)[0])
            assert stays_clear(basis, box, exponents, lifted, 1e-9, 1000) == (lift > 0)


def test_the_proof_in_very_many_variables():
    basis, box = Basis("monomial", (0.0,) * 24, (1.0,) * 24), np.array([[-1.0, 1.0]] * 24)
    exponents = np.eye(25, 24, dtype=int)
    assert stays_clear(basis, box, exponents, np.append(np.ones(24), 24.5), 0.1, 100)
    assert not stays_clear(basis, box, exponents, np.append(np.ones(24), 23.5), 0.1, 100)
