"""Models as versioned JSON. Python writes the shortest text that restores each float exactly."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._files import atomic_path
from ._basis import KINDS, Basis, Exponents, Series
from ._formula import SLABS, Errors, Formula, Region, Scatter, Step
from ._problem import MAX_DEGREE, parse_names

# Keys that do not change a file's values are optional, and need no new version.
VERSION = 1
_Value = TypeVar("_Value")


def write_json(content: dict[str, Any], path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a key to each line; whole, or not at all."""
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in content.items())
    with atomic_path(path, overwrite=overwrite) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def read_json(source: Any, kind: str, parse: Callable[[dict[str, Any]], _Value]) -> _Value:
    """Parse a file of some `kind`, or its content. A damaged one raises ValueError."""
    path, content = f"the stored {kind}", source
    if not isinstance(source, dict):
        try:
            path, content = source, json.loads(Path(source).read_bytes())
        except (ValueError, RecursionError) as error:
            raise ValueError(
                f"{source} is damaged, or no {kind} file: it is not JSON ({error})"
            ) from None
    if not isinstance(content, dict) or content.get("format") != f"kerr_ringdown.{kind}":
        raise ValueError(f'{path} is not a {kind} file: it lacks "format": "kerr_ringdown.{kind}"')
    if content.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {content.get('version')!r}, and this release of "
            f"kerr_ringdown reads version {VERSION}"
        )
    try:
        return parse(content)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError, OverflowError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def formula_values(model: Formula) -> dict[str, Any]:
    """The content of a model's file."""

    def terms(series: dict[Exponents, complex]) -> list[Any]:
        return [[k, [v.real, v.imag] if isinstance(v, complex) else v] for k, v in series.items()]

    scatter, region = model.scatter, model.region
    content: dict[str, Any] = {
        "format": "kerr_ringdown.model",
        "version": VERSION,
        "names": model.names,
        "target": model.target,
        "domain": model.domain,
        "basis": asdict(model.basis),
        "numerator": terms(model.basis_numerator),
        "denominator": terms(model.basis_denominator),
        "errors": asdict(model.errors),
        "history": model.history,
        "refinement": model.refinement,
        "checksum": _checksum(model),
    }
    if model.period is not None:
        content["period"] = model.period
    if model.outliers:
        content["outliers"] = model.outliers
    if scatter is not None:
        content["scatter"] = {
            "noise": scatter.noise,
            "weight": scatter.weight,
            "exponents": scatter.exponents.tolist(),
            "denominator": _parts(scatter.denominator),
            "top": _parts(scatter.top),
            "bottom": _parts(scatter.bottom),
        }
    if region is not None:
        content["region"] = {f.name: getattr(region, f.name).tolist() for f in fields(Region)}
    return content


def formula_from(content: dict[str, Any]) -> Formula:
    """The inverse of `formula_values`, after its way through JSON."""
    size = len(_list("names", content["names"]))
    kind = content["basis"]["kind"]
    origin, scale = (_floats(key, content["basis"][key], size) for key in ("origin", "scale"))
    if kind not in KINDS or min(scale) <= 0:
        raise ValueError(f"the basis {content['basis']} is not valid")
    if not isinstance(content["target"], str):
        raise ValueError("the target is not a name")
    bounds = [_floats("domain", pair, 2) for pair in _list("domain", content["domain"], size)]
    errors = {each.name: content["errors"][each.name] for each in fields(Errors)}
    for name in ("relative", "rms", "maximum", *(k for k, v in errors.items() if v is not None)):
        (errors[name],) = _floats(f"errors.{name}", [errors[name]])
    steps = [_floats("history", step, 3) for step in _list("history", content["history"])]
    model = Formula(
        parse_names(content["names"], size),
        content["target"],
        tuple((low, high) for low, high in bounds),
        Basis(kind, origin, scale),
        _series("numerator", content["numerator"], size),
        _series("denominator", content["denominator"], size),
        Errors(**errors),
        tuple(Step(int(degree), int(terms), error) for degree, terms, error in steps),
        _floats("refinement", content["refinement"]),
        _floats("period", [content["period"]])[0] if "period" in content else None,
        tuple(map(int, _floats("outliers", content.get("outliers", [])))),
        _scatter(content["scatter"], size) if "scatter" in content else None,
        _region(content["region"], size) if "region" in content else None,
    )
    if not any(model.basis_denominator.values()):
        raise ValueError("the denominator is zero")
    if content["checksum"] != _checksum(model):
        raise ValueError("its basis or coefficients have changed since it was saved")
    return model


def _parts(array: np.ndarray) -> list[Any]:
    """[real], or [real, imaginary]."""
    return [array.real.tolist(), array.imag.tolist()][: 1 + np.iscomplexobj(array)]


def _array(name: str, values: Any, *shape: int | None) -> np.ndarray:
    array = np.array(values, dtype=float)
    fits = array.ndim == len(shape) and all(map(lambda a, b: b in (a, None), array.shape, shape))
    if not fits or not np.isfinite(array).all():
        raise ValueError(f"{name} has the wrong shape, or a number that is not finite")
    return array


def _scatter(content: dict[str, Any], size: int) -> Scatter:
    exponents = _array("scatter.exponents", content["exponents"], None, size)
    if not np.isin(exponents, range(MAX_DEGREE + 1)).all():
        raise ValueError("scatter.exponents holds a number that is no exponent")

    def coefficients(key: str, *changes: int | None) -> np.ndarray:
        real, *imaginary = _array(f"scatter.{key}", content[key], None, len(exponents), *changes)
        return real + 1j * imaginary[0] if imaginary else real

    noise, weight = _floats("scatter", [content["noise"], content["weight"]])
    top = coefficients("top", None)
    bottom = coefficients("bottom", top.shape[1])
    return Scatter(noise, weight, exponents.astype(int), coefficients("denominator"), top, bottom)


def _region(content: dict[str, Any], size: int) -> Region:
    return Region(
        _array("region.centre", content["centre"], size),
        _array("region.whitening", content["whitening"], size, size),
        _array("region.limits", content["limits"], 2, SLABS),
    )


def _checksum(model: Formula) -> str:
    """A digest of all that decides the model's values; names may be edited freely."""
    basis = model.basis
    numbers = [*basis.origin, *basis.scale]
    for series in (model.basis_numerator, model.basis_denominator):
        numbers.append(len(series))
        for exponents, value in series.items():
            numbers += [*exponents, value.real, value.imag]
    text = " ".join([basis.kind, *((number + 0.0).hex() for number in numbers)])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _list(name: str, value: Any, size: int | None = None) -> list[Any]:
    if not isinstance(value, list) or size not in (None, len(value)):
        raise ValueError(
            f"{name} holds {value!r:.60} where a list{f' of {size}' * bool(size)} belongs"
        )
    return value


def _floats(name: str, values: Any, size: int | None = None) -> tuple[float, ...]:
    for value in _list(name, values, size):
        if type(value) not in (int, float) or not math.isfinite(value):
            raise ValueError(f"{name} holds {value!r:.60} where a finite number belongs")
    return tuple(map(float, values))


def _series(name: str, terms: Any, size: int) -> Series:
    series: dict[Exponents, complex] = {}
    for term in _list(name, terms):
        powers, value = _list(name, term, 2)
        if not all(type(k) is int and 0 <= k <= MAX_DEGREE for k in _list(name, powers, size)):
            raise ValueError(f"the {name} has the exponents {powers}")
        parts = _floats(name, value, 2) if isinstance(value, list) else _floats(name, [value])
        series[tuple(powers)] = complex(*parts) if len(parts) == 2 else parts[0]
    if not series or len(series) < len(terms):
        raise ValueError(f"the {name} is empty, or repeats a term")
    return tuple(series.items())
