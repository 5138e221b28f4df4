"""bilby's JSON, read as plain values.

bilby's own reader evaluates a prior that is given as text, and imports any module that the file
names. Here bilby is handed only priors that are built from the list of known kinds below.
"""

from __future__ import annotations

import gzip
import json
import os
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from bilby.core.prior import Prior

# Classes of bilby.core.prior whose arguments are numbers, labels and other such classes.
_KINDS = (
    *("Prior", "Constraint", "DeltaFunction", "Uniform", "LogUniform", "SymmetricLogUniform"),
    *("PowerLaw", "Sine", "Cosine", "Gaussian", "Normal", "TruncatedGaussian", "TruncatedNormal"),
    *("HalfGaussian", "HalfNormal", "LogNormal", "LogGaussian", "Exponential", "StudentT", "Beta"),
    *("Logistic", "Cauchy", "Lorentzian", "Gamma", "ChiSquared", "FermiDirac", "Triangular"),
    *("Categorical", "WeightedCategorical", "DiscreteValues", "WeightedDiscreteValues"),
    *("Interped", "SlabSpikePrior", "MultivariateGaussian", "MultivariateGaussianDist"),
    *("MultivariateNormal", "MultivariateNormalDist"),
)
_LABELS = ("name", "names", "latex_label", "unit", "boundary")


def read_json(path: str | os.PathLike[str]) -> dict[str, Any] | None:
    """The JSON object in a file, which may be gzipped; None if the file begins otherwise."""
    with open(path, "rb") as stream:
        opener: Any = gzip.open if stream.read(2) == b"\x1f\x8b" else open
    try:
        with opener(path, "rb") as stream:
            head = stream.read(256)
            is_json = head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
            return json.loads(head + stream.read()) if is_json else None
    except (ValueError, EOFError, RecursionError, zlib.error) as error:
        raise ValueError(f"{path} is truncated or damaged ({error})") from None


def samples_in(content: Mapping[str, Any]) -> dict[str, Any] | None:
    """The posterior's columns in what `read_json` gave; None if that is no result of bilby."""
    posterior = content.get("posterior")
    columns = posterior.get("content") if isinstance(posterior, Mapping) else None
    return columns if isinstance(columns, dict) else None


def plain_meta_data(content: Mapping[str, Any]) -> dict[str, Any]:
    """A result's ``meta_data``, unless it holds a key by which bilby's ``Result`` would import."""

    def is_plain(value: Any) -> bool:
        if isinstance(value, dict):
            return "__module__" not in value and is_plain(list(value.values()))
        return not isinstance(value, list) or all(map(is_plain, value))

    if not is_plain(content["meta_data"]):
        raise ValueError("its meta_data name a Python module")
    return content["meta_data"]


def _argument(value: Any) -> Any:
    if isinstance(value, list):
        return [_argument(each) for each in value]
    if isinstance(value, Mapping):
        if "__array__" in value:
            return np.array(value["content"], float)
        if "__name__" in value or "class" in value:
            return stored_prior(value)
        return {name: _argument(each) for name, each in value.items()}
    return float(value) if isinstance(value, str) else value


def stored_prior(stored: Any, **labels: str) -> Prior:
    """Build a prior from bilby's record of it, or from ours, which names its ``class``.

    Text, and any class that is not a known kind, is a ``ValueError``.
    """
    from bilby.core import prior

    record = dict(stored) if isinstance(stored, Mapping) else {}
    kind = record.pop("class", None) or record.get("__name__")
    module = str(record.get("__module__", "bilby.core.prior"))
    if kind not in _KINDS or not module.startswith("bilby.core.prior") or not hasattr(prior, kind):
        raise ValueError("it is text or code, and not one of bilby's own kinds of prior")
    try:
        given = record.get("kwargs", record).items()
        arguments = {k: v if k in _LABELS else _argument(v) for k, v in given}
        return getattr(prior, kind)(**arguments | labels)
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(f"its record is damaged ({error})") from None
