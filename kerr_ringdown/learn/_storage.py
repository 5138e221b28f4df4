"""Models as versioned JSON. Python writes the shortest text that restores each float exactly."""

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._files import atomic_path
from ._basis import KINDS, Basis, Series
from ._formula import SLABS, Errors, Formula, Region, Scatter, Step
from ._problem import MAX_DEGREE, parse_names

# Keys that do not change a file's values are optional, and need no new version.
VERSION = 1
_MAY_BE_COMPLEX = ("denominator", "top", "bottom")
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
    content: dict[str, Any] = {"format": "kerr_ringdown.model", "version": VERSION}
    content |= {key: getattr(model, key) for key in ("names", "target", "domain")}
    content["basis"] = asdict(model.basis)
    for key, series in (("numerator", model._top), ("denominator", model._bottom)):
        content[key] = [[k, _parts(v) if isinstance(v, complex) else v] for k, v in series]
    content |= {"errors": asdict(model.errors), "checksum": _checksum(model)}
    content |= {"history": model.history, "refinement": model.refinement}
    content |= {key: getattr(model, key) for key in ("period", "outliers") if getattr(model, key)}
    for key, part in (("scatter", model.scatter), ("region", model.region)):
        if part is not None:
            content[key] = {
                name: _parts(each) if name in _MAY_BE_COMPLEX else np.asarray(each).tolist()
                for name, each in asdict(part).items()
            }
    return content


def formula_from(content: dict[str, Any]) -> Formula:
    """The inverse of `formula_values`, after its way through JSON."""
    size, basis, errors = len(content["names"]), content["basis"], content["errors"]
    origin, scale = (tuple(_array(basis, key, size).tolist()) for key in ("origin", "scale"))
    if basis["kind"] not in KINDS or min(scale) <= 0:
        raise ValueError(f"the basis {basis} is not valid")
    if not (isinstance(content["target"], str) and isinstance(content["names"], list)):
        raise ValueError("the target or the names are not text")
    measured = (key for key in errors if errors[key] is not None)
    steps = _array(content, "history", None, 3).tolist() if content["history"] != [] else []
    model = Formula(
        parse_names(content["names"], size),
        content["target"],
        tuple(map(tuple, _array(content, "domain", size, 2).tolist())),
        Basis(basis["kind"], origin, scale),
        _series(content["numerator"], size),
        _series(content["denominator"], size),
        Errors(
            **errors
            | {key: float(_array(errors, key)) for key in {"relative", "rms", "maximum", *measured}}
        ),
        tuple(Step(int(degree), int(terms), error) for degree, terms, error in steps),
        tuple(_array(content, "refinement", None).tolist()),
        float(_array(content, "period")) if "period" in content else None,
        tuple(map(int, _array(content, "outliers", None))) if "outliers" in content else (),
        _scatter(content["scatter"], size) if "scatter" in content else None,
        _region(content["region"], size) if "region" in content else None,
    )
    if not any(model.basis_denominator.values()):
        raise ValueError("the denominator is zero")
    if content["checksum"] != _checksum(model):
        raise ValueError("its basis or coefficients have changed since it was saved")
    return model


def _parts(array: Any) -> list[Any]:
    """[real], or [real, imaginary]."""
    return np.array([array.real, array.imag])[: 1 + np.iscomplexobj(array)].tolist()


def _array(content: dict[str, Any], key: str, *shape: int | None) -> np.ndarray:
    array = np.array(content[key], dtype=float)
    fits = array.ndim == len(shape) and all(map(lambda a, b: b in (a, None), array.shape, shape))
    if not fits or not np.isfinite(array).all():
        raise ValueError(f"{key} has the wrong shape, or a number that is not finite")
    if key == "exponents" and not np.isin(array, range(MAX_DEGREE + 1)).all():
        raise ValueError("a term has a number that is no exponent")
    return array.astype(int) if key == "exponents" else array


def _series(terms: Any, size: int) -> Series:
    powers = _array({"exponents": [key for key, _ in terms]}, "exponents", None, size).tolist()
    values = [complex(*value) if isinstance(value, list) else float(value) for _, value in terms]
    series = dict(zip(map(tuple, powers), values, strict=True))
    if len(series) < len(terms) or not np.isfinite(values).all():
        raise ValueError("a term is repeated, or not finite")
    return tuple(series.items())


def _scatter(content: dict[str, Any], size: int) -> Scatter:
    exponents = _array(content, "exponents", None, size)

    def coefficients(key: str, *changes: int | None) -> np.ndarray:
        real, *imaginary = _array(content, key, None, len(exponents), *changes)
        return real + 1j * imaginary[0] if imaginary else real

    noise, weight = (float(_array(content, key)) for key in ("noise", "weight"))
    top = coefficients("top", None)
    bottom = coefficients("bottom", top.shape[1])
    return Scatter(noise, weight, exponents, coefficients("denominator"), top, bottom)


def _region(content: dict[str, Any], size: int) -> Region:
    shapes = {"centre": [size], "whitening": [size, size], "limits": [2, SLABS]}
    return Region(*(_array(content, key, *shape) for key, shape in shapes.items()))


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
