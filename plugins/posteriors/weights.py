"""The weights of samples, under whatever name a program gives them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

# Weights have collapsed if they leave fewer effective samples than this, and under half the rows.
_FEWEST = 50


def is_weight(name: str) -> bool:
    """Whether a column's name is like Weight, logwt, ln_w or importance_weights."""
    words = "_".join(re.findall("[a-z0-9]+", str(name).lower()))
    return bool(re.fullmatch(r".*(weights?|wts?)(_.*)?|((log|ln)(10)?_?)?w", words))


def _linear(name: str, column: Any, count: int) -> np.ndarray:
    """One column as weights of which the largest is 1."""
    try:
        values = np.array(column, dtype=float).reshape(count)
    except (TypeError, ValueError):
        raise ValueError(f"its {name} must be one number for each sample") from None
    logarithm = re.search(r"(log|(?<![a-z])ln)(10)?", name.lower())
    if (bad := ~((values >= (-np.inf if logarithm else 0)) & (values < np.inf))).any():
        raise ValueError(f"{name} is {values[bad][0]:g} in sample {bad.argmax() + 1}, not a weight")
    if values.max() == (-np.inf if logarithm else 0):
        raise ValueError("all its weights are zero")
    if logarithm:
        return (10 if logarithm[2] else np.e) ** (values - values.max())
    return values / values.max()


def weights_of(columns: Mapping[str, Any], count: int) -> np.ndarray:
    """The weights of `count` samples, of which the largest is 1. With no such column, all are."""
    found = {name: _linear(name, columns[name], count) for name in filter(is_weight, columns)}
    weights, *others = [each for each in found.values() if each.min() < 1] or [np.ones(count)]
    if not all(np.allclose(each, weights, atol=1e-3) for each in others):
        raise ValueError(f"its weights {' and '.join(found)} differ; keep the one that is meant")
    if (effective := weights.sum() ** 2 / (weights @ weights)) < min(_FEWEST, count / 2):
        raise ValueError(
            f"its weights ({', '.join(found)}) collapse to {effective:.1f} effective samples of "
            f"{count}, which are too few to describe a posterior"
        )
    return weights
