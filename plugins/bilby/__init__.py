"""Source models, priors and likelihoods for bilby.

Every source model is also an attribute of this module, such as ``fd_220_221`` or ``td_220``.
"""

from __future__ import annotations

from typing import Any

from .binary_sources import binary_ringdown, binary_ringdown_td
from .injection import inject_ringdown
from .likelihoods import MarginalizedLikelihood, TimeDomainLikelihood
from .priors import OrderedPriorDict, default_priors
from .remnant_prior import remnant_prior
from .sources import named_model as _named_model
from .sources import source_model

__all__ = [
    "MarginalizedLikelihood",
    "OrderedPriorDict",
    "TimeDomainLikelihood",
    "binary_ringdown",
    "binary_ringdown_td",
    "default_priors",
    "inject_ringdown",
    "remnant_prior",
    "source_model",
]


def __getattr__(name: str) -> Any:
    if not name.startswith(("fd_", "td_")):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return _named_model(name)
    except ValueError as error:
        raise AttributeError(f"{name} names no source model: {error}") from None
