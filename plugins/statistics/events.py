"""The events of a combination: their samples and priors, from results, files or mappings."""

from __future__ import annotations

import hashlib
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations, filterfalse, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kerr_ringdown._checks import finite_array
from kerr_ringdown.likelihood.parameters import Range
from kerr_ringdown.statistics.event_likelihoods import Samples

from ..bilby_json import stored_prior
from ..cautions import Caution, listed
from ..fitting.results import RECORD
from ..posteriors.conversions import plain
from ..posteriors.formats import read_stored
from ..posteriors.weights import is_weight, weights_of

_DEVIATIONS = ("delta_f_", "delta_tau_")
_LEAST_SAMPLES = 100
# Starts closer than this, in seconds, are those of one merger.
_SAME_TIME = 1.0


class Source(NamedTuple):
    """Samples by name. With no `priors`, bilby's or its JSON of them, they are under a flat one.

    `record` is that of one of our own results.
    """

    columns: Any
    priors: Mapping[str, Any] | None = None
    record: Mapping[str, Any] = {}
    truth: Mapping[str, float] | None = None
    path: str | None = None

    @property
    def varying(self) -> list[str]:
        """The deviations that were sampled."""
        own = self.record.get("theory_parameters", ())
        names = [n for n in self.columns if str(n).startswith(_DEVIATIONS) or n in own]
        return [name for name in names if len(np.unique(np.ravel(self.columns[name]))) > 1]


def _by_name(columns: Any, keys: Iterable[str], names: Sequence[str]) -> dict[str, Any]:
    """Some columns, with the deviations and these `names` in our own letter case."""
    found = {key: columns[key] for key in keys}
    for key in list(filterfalse(is_weight, found)):
        name = next((each for each in names if plain(each) == plain(str(key))), plain(str(key)))
        if name not in found and (name in names or name.startswith(_DEVIATIONS)):
            found[name] = found.pop(key)
    return found


def _from_file(path: Path, names: Sequence[str]) -> Source:
    """Any file of samples. Nothing that it names is run."""
    wanted = tuple(map(plain, names)) or _DEVIATIONS
    stored = read_stored(path, None, lambda name: plain(name).startswith(wanted))
    columns, result = _by_name(stored.columns, stored.columns, names), stored.result
    if stored.format == "table":
        return Source(columns)
    parts = {key: part for key, part in result.items() if isinstance(part, dict)}
    record = parts.get("meta_data", {}).get(RECORD, {})
    if not names and record.get("theory_parameters"):
        return _from_file(path, record["theory_parameters"])
    return Source(columns, parts.get("priors", {}), record, parts.get("injection_parameters"))


def source_of(event: Any, names: Sequence[str]) -> Source:
    """From a bilby result, samples by name, or a file. `names` are the parameters, if known."""
    if isinstance(event, (str, os.PathLike)):
        path = Path(event).expanduser().absolute()
        try:
            return _from_file(path, names)._replace(path=str(path))
        except ValueError as error:
            raise ValueError(f"cannot combine {path}: {error}") from None
    if hasattr(event, "posterior") and hasattr(event, "priors"):
        record = (event.meta_data or {}).get(RECORD, {})
        # A result's samples are equally weighted already.
        columns = _by_name(event.posterior, filterfalse(is_weight, event.posterior), names)
        return Source(columns, event.priors or {}, record, event.injection_parameters)
    if isinstance(event, np.ndarray) and event.dtype.names:
        return Source(_by_name(event, event.dtype.names, names))
    if hasattr(event, "keys"):
        return Source(_by_name(event, event.keys(), names))
    raise ValueError(
        f"an event is a result, a file, or samples by name, and not a {type(event).__name__}"
    )


def _density(stored: Mapping[str, Any], names: Sequence[str]) -> Callable[[np.ndarray], np.ndarray]:
    """The density of a result's prior on these parameters."""
    from bilby.core.prior import Constraint, JointPrior, Prior

    priors: list[Any] = []
    for name in names:
        prior = next((stored[key] for key in stored if plain(key) == plain(name)), None)
        with suppress(ValueError):
            prior = prior if isinstance(prior, Prior) else stored_prior(prior)
        is_plain = isinstance(prior, Prior) and type(prior) is not Prior
        is_tied = isinstance(prior, JointPrior) or getattr(prior, "required_variables", None)
        if not is_plain or is_tied or isinstance(prior, Constraint):
            raise ValueError(
                f"its prior on {name} is joint, conditional, derived, code or not stored, and "
                "cannot be divided out; give its samples by name, with weights that do so"
            )
        priors.append(prior)
    return lambda points: np.prod([p.prob(x) for p, x in zip(priors, points, strict=True)], axis=0)


def samples_of(source: Source, names: Sequence[str], flat_range: Range | None) -> Samples:
    """An event's checked samples. A flat prior of no known range has a density of 1."""
    if missing := [name for name in names if name not in source.columns]:
        others = f", but has some of {listed(source.varying)}" * bool(source.varying)
        raise ValueError(f"it has no samples of {missing[0]}{others}")
    columns = [finite_array(name, source.columns[name]) for name in names]
    if columns[0].ndim != 1 or len({column.shape for column in columns}) > 1:
        raise ValueError(f"its samples of {' and '.join(names)} must be lists of one length")
    weights = weights_of(source.columns, len(columns[0]))
    points, weights = np.array(columns)[:, weights > 1e-6], weights[weights > 1e-6]
    if len(weights) < _LEAST_SAMPLES or weights.sum() ** 2 < _LEAST_SAMPLES * weights @ weights:
        raise ValueError(f"it has fewer than {_LEAST_SAMPLES} effective samples")
    for name, row in zip(names, points, strict=True):
        if (distinct := len(np.unique(np.sort(row)[len(row) // 50 : -len(row) // 50]))) < 20:
            state = "is fixed" if distinct == 1 else "takes too few values"
            raise ValueError(f"its {name} {state}, so it is not measured")
    if len(names) == 2 and abs(np.corrcoef(points)[0, 1]) > 1 - 1e-9:
        raise ValueError(f"its {names[0]} and {names[1]} are tied; combine one alone")
    if source.priors is not None:
        return Samples(points, weights, _density(source.priors, names))
    low, high = flat_range or (0, 1)
    if flat_range and not low <= points.min() <= points.max() <= high:
        raise ValueError(f"it has samples outside prior_range, {low:g} to {high:g}")
    return Samples(points, weights, lambda at: np.full(at.shape[1], (high - low) ** -len(at)))


def _marks(source: Source, samples: Samples) -> Iterator[tuple[str, Any]]:
    """What only one event has, and how to say that two share it."""
    yield "the same samples", hashlib.sha256(np.sort(samples.points[0]).tobytes()).digest()
    for detector, segment in source.record.get("segments", {}).items():
        if len(set(segment["strain"])) > 2:  # not silence
            yield "the same data", (detector, segment["strain"])


def _shared_samples(samples: Sequence[Samples]) -> Iterator[tuple[int, int]]:
    """Pairs of events of which one is largely a subset of the other."""
    # Rounded numbers coincide by chance.
    rows = [np.unique(each.points[0]) for each in samples]
    rows = [row[(row != row.round(8)) & (row != row.astype("f4"))] for row in rows]
    values = np.concatenate(rows)
    order = np.argsort(values, kind="stable")
    owners = np.repeat(np.arange(len(rows)), [len(row) for row in rows])[order]
    same = np.flatnonzero(np.diff(values[order]) == 0)
    for (first, second), count in Counter(zip(owners[same], owners[same + 1], strict=True)).items():
        if count > max(min(len(rows[first]), len(rows[second])) / 4, 10):
            yield first, second


def _strain_of(record: Mapping[str, Any]) -> set[str]:
    inputs = record.get("inputs", {}).values()
    marks = {each.get(key) for each in inputs for key in ("samples_sha256", "sha256")}
    return marks - {None} | {"gwosc"} & set(record.get("sources", {}).get("strain", {}).values())


def check_distinct(sources: Mapping[str, Source], samples: Sequence[Samples]) -> list[Caution]:
    """Refuse an event that is there twice. Return a caution of those that may be."""
    names, seen = list(sources), dict[Any, str]()

    def twice(first: str, second: str, why: str) -> ValueError:
        return ValueError(f"{first} and {second} are the same event ({why}); give each once")

    for (name, source), each in zip(sources.items(), samples, strict=True):
        for why, mark in _marks(source, each):
            if seen.setdefault(mark, name) != name:
                raise twice(seen[mark], name, f"they have {why}")
    for one, other in _shared_samples(samples):
        raise twice(names[one], names[other], "they share samples")

    recorded = {n: s.record for n, s in sources.items() if s.record.get("inputs") and not s.truth}
    times = {n: record.get("settings", {}).get("t0", math.nan) for n, record in recorded.items()}
    for first, second in combinations(recorded, 2):
        close = abs(times[first] - times[second]) < _SAME_TIME
        if close and _strain_of(recorded[first]) & _strain_of(recorded[second]):
            raise twice(first, second, "they analyse one strain at one time")
    return [
        Caution("same time", (first, second))
        for first, second in pairwise(sorted(times, key=times.__getitem__))
        if times[second] - times[first] < _SAME_TIME
    ][:1]
