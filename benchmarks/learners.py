"""Speed and accuracy of GMVP and GMVR, beside dense least squares, OMP and AAA.

Times are CPU times, the best of several interleaved runs. The unit is one `numpy.linalg.lstsq` on
all candidate terms, whose matrix is built beforehand; the learners' times include building theirs.
"""

from __future__ import annotations

import argparse
import itertools
import os
import warnings
from collections.abc import Callable

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.interpolate import AAA
from sklearn.linear_model import OrthogonalMatchingPursuit, OrthogonalMatchingPursuitCV
from timing import best_times

import kerr_ringdown as kr
from kerr_ringdown.learn import Model

Function = Callable[[np.ndarray], np.ndarray]
DEGREE = 6


def polynomial(x: np.ndarray) -> np.ndarray:
    a, b, c, d = x.T
    low = 1 - 0.5j + 2j * a - 1.5 * b * c + (0.7 + 1j) * a * a * d
    return low + 0.9 * c**4 - (1 - 2j) * a * b * c * d + 1.2j * b**2 * d**3 - 0.8 * a**3 * b * c**2


def rational(x: np.ndarray) -> np.ndarray:
    a, b, c = x.T
    return (1 + 2 * a - 1.5 * b * c + 0.7 * a**2 * c**2) / (1 + 0.8 * b**2 + 0.4 * a * b * c)


def monomials(x: np.ndarray) -> np.ndarray:
    powers = itertools.product(range(DEGREE + 1), repeat=x.shape[1])
    tables = [np.vander(column, DEGREE + 1, increasing=True).T for column in x.T]
    terms = [p for p in powers if sum(p) <= DEGREE]
    return np.array([np.prod([t[k] for t, k in zip(tables, p, strict=True)], 0) for p in terms]).T


def race(runs: int, *contenders: Callable[[], object]) -> list[float]:
    return best_times([lambda _, run=run: run() for run in contenders], lambda: [None], runs)


def held_out(fit: Function, truth: Function, x: np.ndarray) -> float:
    return float(np.linalg.norm(fit(x) - truth(x)) / np.linalg.norm(truth(x)))


def size(model: Model) -> int:
    return len(model.basis_numerator) + len(model.basis_denominator) - 1


def against_lstsq(truth: Function, dimensions: int, count: int, low: int, noise: float) -> None:
    rng = np.random.default_rng(0)
    x, fresh = (rng.uniform(low, 1, (n, dimensions)) for n in (count, 2000))
    f = truth(x) + noise * rng.normal(size=count)
    learner, matrix = kr.gmvp, monomials(x)
    if truth is rational:
        learner, matrix = kr.gmvr, np.hstack([matrix, f[:, None] * matrix[:, 1:]])
    ours, unit = race(
        7 if count <= 2000 else 2,
        lambda: learner(x, f),
        lambda: np.linalg.lstsq(matrix, f, rcond=None),
    )
    model = learner(x, f)
    print(
        f"| {truth.__name__} | [{low}, 1] | {count} | {noise:g} | {1e3 * ours:.0f} | "
        f"{ours / unit:.2f} | {size(model)} | {held_out(model, truth, fresh):.0e} |"
    )


def against_omp(noise: float) -> None:
    def truth(x: np.ndarray) -> np.ndarray:
        return polynomial(x).real

    rng = np.random.default_rng(1)
    x, fresh = rng.uniform(0, 1, (2, 2000, 4))
    f = truth(x) + noise * rng.normal(size=len(x))
    matrix = monomials(x)
    scale = np.linalg.norm(matrix, axis=0)
    matrix /= scale
    model = kr.gmvp(x, f)
    peers = {
        "OMP, told the number of terms": OrthogonalMatchingPursuit(
            n_nonzero_coefs=size(model), fit_intercept=False
        ),
        "OMP, cross-validated": OrthogonalMatchingPursuitCV(fit_intercept=False, max_iter=100),
    }
    fits = [lambda peer=peer: peer.fit(matrix, f) for peer in peers.values()]
    ours, *theirs = race(3, lambda: kr.gmvp(x, f), *fits)
    problem = f"4-D polynomial, noise {noise:g}"
    report(problem, "gmvp", ours, size(model), held_out(model, truth, fresh))
    for (name, peer), seconds in zip(peers.items(), theirs, strict=True):
        error = held_out(lambda x, peer=peer: peer.predict(monomials(x) / scale), truth, fresh)
        report(problem, name, seconds, np.count_nonzero(peer.coef_), error)


def against_aaa(name: str, truth: Function, noise: float) -> None:
    rng = np.random.default_rng(2)
    x, fresh = np.linspace(-1, 1, 2000), rng.uniform(-1, 1, 20_000)
    f = truth(x) + noise * rng.normal(size=len(x))
    # AAA cannot find the noise itself, so it is told where to stop.
    tolerance = 5 * noise or None
    ours, theirs = race(2, lambda: kr.gmvr(x, f), lambda: AAA(x, f, rtol=tolerance))
    model, peer = kr.gmvr(x, f), AAA(x, f, rtol=tolerance)
    problem = f"{name}, noise {noise:g}"
    report(problem, "gmvr", ours, size(model), held_out(model, truth, fresh))
    report(problem, "AAA", theirs, 2 * len(peer.weights) - 1, held_out(peer, truth, fresh))


def report(problem: str, method: str, seconds: float, terms: int, error: float) -> None:
    print(f"| {problem} | {method} | {1e3 * seconds:.0f} | {terms} | {error:.0e} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="stop at 2,000 samples")
    counts = () if parser.parse_args().quick else (20_000, 200_000)
    print(
        "| problem | range | samples | noise | ms | lstsq units | coefficients | held-out error |"
    )
    print("| --- " * 8 + "|")
    for truth, dimensions in ((polynomial, 4), (rational, 3)):
        for low, noise in itertools.product((0, -1), (0, 1e-3)):
            against_lstsq(truth, dimensions, 2000, low, noise)
        for count in counts:
            against_lstsq(truth, dimensions, count, -1, 0)
    print("\n| problem | method | ms | coefficients | held-out error |")
    print("| --- " * 5 + "|")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for noise in (0, 1e-3):
            against_omp(noise)
        for noise in (0, 1e-3):
            against_aaa("Runge", lambda x: 1 / (1 + 25 * x**2), noise)
            against_aaa("tanh(5x)", lambda x: np.tanh(5 * x), noise)


if __name__ == "__main__":
    main()
