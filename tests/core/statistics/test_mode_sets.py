"""The greedy search of sets of modes, against trying them all."""

import math

import numpy as np
import pytest

from kerr_ringdown.statistics import mode_sets

CANDIDATES = ("221", "222", "210", "200", "330", "440")


def named(logs):
    shares = mode_sets.inclusion(mode_sets.probabilities(logs, len(CANDIDATES)), CANDIDATES)
    return [label for label, share in shares.items() if share >= mode_sets.SINGLED_OUT]


def test_an_overtone_or_a_product_waits_for_its_parents():
    sets = list(mode_sets.allowed_sets(("221", "222", "220x221", "331"), 2))
    assert sets[:3] == [(), ("221",), ("331",)]
    assert sets[3:] == [("221", "222"), ("221", "220x221"), ("221", "331")]


def test_with_no_evidence_a_second_mode_is_less_likely_than_not():
    shares = mode_sets.probabilities({(): 1e6, ("221",): 1e6, ("330",): 1e6 + math.log(2)}, 4)
    assert shares == pytest.approx({(): 4 / 7, ("330",): 2 / 7, ("221",): 1 / 7})
    assert list(shares) == [(), ("330",), ("221",)]


def test_a_stand_in_is_dropped_when_two_modes_do_better():
    def log_evidence(added):
        true = len({"210", "330"} & set(added))
        return (60 if true == 2 else max(30 * true, 50 * ("200" in added))) - 2 * len(added)

    found = mode_sets.search(log_evidence, CANDIDATES, 4)
    assert named(found) == ["210", "330"]


@pytest.mark.parametrize("seed", range(20))
def test_it_names_what_trying_every_set_would(seed):
    rng = np.random.default_rng(seed)
    shapes = dict(zip(CANDIDATES, rng.standard_normal((6, 8)), strict=True))
    data = rng.standard_normal(8) + sum(2 * shapes[n] for n in rng.choice(CANDIDATES, seed % 3))
    calls = []

    def log_evidence(added):
        calls.append(added)
        covariance = np.eye(8) + sum(9 * np.outer(shapes[n], shapes[n]) for n in added)
        return -(data @ np.linalg.solve(covariance, data) + np.linalg.slogdet(covariance)[1]) / 2

    found = mode_sets.search(log_evidence, CANDIDATES, 4)
    assert len(calls) == len(found)
    every = {added: log_evidence(added) for added in mode_sets.allowed_sets(CANDIDATES, 4)}
    assert len(found) < 0.7 * len(every) and named(found) == named(every)
