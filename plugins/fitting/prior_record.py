"""A user's priors as words, such as ``final_mass=uniform:40:140``, and as a record in JSON.

Nothing here is evaluated, and no class is made but one of bilby's own priors.
"""

from __future__ import annotations

import hashlib
import inspect
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..bilby_json import stored_prior

if TYPE_CHECKING:
    from bilby.core.prior import PriorDict

# Each kind of word: bilby's class, and the arguments that follow the kind.
_WORDS = [
    ("uniform", "Uniform", ("minimum", "maximum")),
    ("loguniform", "LogUniform", ("minimum", "maximum")),
    ("normal", "Gaussian", ("mu", "sigma")),
    ("normal", "TruncatedGaussian", ("mu", "sigma", "minimum", "maximum")),
    ("sine", "Sine", ("minimum", "maximum")),
    ("sine", "Sine", ()),
    ("fixed", "DeltaFunction", ("peak",)),
    ("constraint", "Constraint", ("minimum", "maximum")),
]
_FORMS = (
    "uniform:LOW:HIGH, loguniform:LOW:HIGH, normal:MEAN:SIGMA[:LOW:HIGH], sine[:LOW:HIGH], "
    "constraint:LOW:HIGH or a number"
)
_LABELS = ("name", "latex_label", "unit", "boundary")


def _from_word(name: str, word: str) -> Any:
    import bilby

    kind, *texts = word.strip().lower().replace("\N{MINUS SIGN}", "-").split(":")
    if not texts and kind != "sine":
        kind, texts = "fixed", [kind]
    try:
        ((title, keys),) = [
            (t, k) for each, t, k in _WORDS if each == kind and len(k) == len(texts)
        ]
        given = {key: float(text) for key, text in zip(keys, texts, strict=True)}
    except ValueError:
        raise ValueError(f"the prior on {name} must be {_FORMS}, not {word!r}") from None
    low, high = given.get("minimum", 0.0), given.get("maximum", math.pi)
    endless = ("minimum", "maximum") if kind in ("normal", "constraint") else ()
    for wrong, rule in [
        (any(not math.isfinite(v) for k, v in given.items() if k not in endless), "finite numbers"),
        (not low < high, "LOW below HIGH; a number alone fixes it"),
        (kind == "loguniform" and low <= 0, "a positive LOW"),
        (given.get("sigma", 1) <= 0, "a positive SIGMA"),
        (kind == "sine" and not 0 <= low < high <= math.pi + 1e-3, "a range within 0 to pi"),
    ]:
        if wrong:
            raise ValueError(f"the prior {name}={word} needs {rule}")
    if kind == "sine":
        given["maximum"] = min(high, math.pi)
    return getattr(bilby.core.prior, title)(**given)


def _from_record(name: str, record: Mapping[str, Any]) -> Any:
    try:
        return stored_prior(record, **({"name": name} if "dist" in record else {}))
    except ValueError as error:
        raise ValueError(
            f"the priors' {name} cannot be read, as {error}; a file cannot hold Python code of "
            "the user's own, so give priors= again in Python"
        ) from None


def _named(priors: Any) -> dict[str, Any]:
    """Priors in any accepted form, by name."""
    if priors is None or isinstance(priors, Mapping):
        return dict(priors or {})
    words = [priors] if isinstance(priors, str) else priors
    if not isinstance(words, (list, tuple)) or not all(isinstance(word, str) for word in words):
        raise ValueError(f"priors must map names to priors, or be NAME=KIND:ARGS, not {priors!r}")
    named: dict[str, Any] = {}
    for word in re.sub(r"\s*([=:])\s*", r"\1", " ".join(words)).replace(",", " ").split():
        name, _, value = word.strip("'\"").partition("=")
        if not name or not value:
            raise ValueError(
                f"a prior is NAME=KIND:ARGS, as in final_mass=uniform:40:140, not {word!r}"
            )
        if named.setdefault(name, value) != value:
            raise ValueError(f"two priors on {name} conflict: {named[name]} and {value}")
    return named


def parse_priors(name: str, priors: Any) -> PriorDict | None:
    """From words, a mapping of words, numbers or priors, or a record; None if there are none."""
    if not (named := _named(priors)):
        return None
    from bilby.core.prior import Prior, PriorDict

    from ..bilby.translation import conversion_of

    for key, value in named.items():
        value = _from_record(key, value) if isinstance(value, Mapping) else value
        named[key] = value if isinstance(value, Prior) else _from_word(key, str(value))
    return PriorDict(named, conversion_function=conversion_of(priors))


def _code_record(code: Any) -> list[Any]:
    constants = [_code_record(c) if inspect.iscode(c) else _plain(c) for c in code.co_consts]
    return [code.co_code.hex(), code.co_names, constants]


def _plain(value: Any) -> Any:
    """A value for JSON. Code becomes its name, and a digest that tells it from other code."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, Mapping):
        value = list(value.values())  # a joint distribution's bounds, in the order of its names
    if isinstance(value, (list, tuple, frozenset)):
        return [
            _plain(each)
            for each in (sorted(value, key=repr) if isinstance(value, frozenset) else value)
        ]
    if value is None or isinstance(value, (str, int, float)):
        return str(value) if value in (math.inf, -math.inf) else value
    if hasattr(value, "get_instantiation_dict"):
        kind, given = type(value), value.get_instantiation_dict()
        ours = kind.__module__.startswith("bilby.core.")
        title = kind.__name__ if ours else f"{kind.__module__}.{kind.__name__}"
        if title == "FromFile":
            title, given = "Interped", {"xx": value.xx, "yy": value.yy}
        title = {"Normal": "Gaussian", "TruncatedNormal": "TruncatedGaussian"}.get(title, title)
        given = {key: each for key, each in given.items() if key not in _LABELS}
        return {"class": title} | {key: _plain(each) for key, each in given.items()}
    function = getattr(value, "__func__", getattr(value, "func", value))
    parts = [getattr(value, "args", ()), getattr(value, "keywords", {})]
    if inspect.isfunction(function):
        outside = inspect.getclosurevars(function)
        used = [*outside.nonlocals.values(), *outside.globals.values(), function.__defaults__]
        parts += [_code_record(function.__code__), [x for x in used if not callable(x)]]
    digest = hashlib.sha256(repr(_plain(parts) if callable(value) else 0).encode()).hexdigest()
    return {"code": getattr(function, "__name__", type(function).__name__), "digest": digest[:16]}


def priors_record(priors: PriorDict | None) -> dict[str, Any]:
    """The priors as plain values, equal for equal priors. `parse_priors` takes them back."""
    if not priors:
        return {}
    from ..bilby.translation import conversion_of

    record = {}
    for name in sorted(priors):
        record[name] = each = _plain(priors[name])
        for kind, title, keys in reversed(_WORDS):
            if each["class"] == title:
                record[name] = ":".join([kind, *(repr(float(each[key])) for key in keys)])
    convert = conversion_of(priors)
    return record | ({"conversion_function": _plain(convert)} if convert else {})
