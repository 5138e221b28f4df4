"""Which events a combination takes, their own cautions, and what their biases add up to."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kerr_ringdown.likelihood.parameters import split_name

from ..cautions import Caution, listed
from ..fitting.design import KERR_TEST
from ..fitting.expectation import REMNANT, Bias
from .events import Source
from .verdicts import stands_in

# A posterior is its prior if its 90 % interval is this share of the prior's.
_AS_PRIOR = 0.97
# The slope that one event's ln L has in each deviation, as its amplitudes do not follow their
# prior. It is measured on simulated binaries, and no waveform's bias predicts it.
_SLOPES = {"delta_f": 0.25, "delta_tau": 0.5}


def _is_planned(source: Source) -> bool:
    """Whether its study, and not the user, chose which mode to free."""
    return KERR_TEST in source.record.get("choices", ())


def _cautions_of(source: Source) -> list[Caution]:
    stored = source.record.get("cautions", ())
    return [Caution(each["kind"], tuple(each["parameters"]), each["details"]) for each in stored]


def shared_deviations(sources: Mapping[str, Source]) -> list[str]:
    """The deviations that most events have. Only a planned test may have others."""
    own = {name: tuple(sorted(source.varying)) for name, source in sources.items()}
    fixed = [name for name, source in sources.items() if not _is_planned(source)]
    names = own[fixed[0]] if fixed else Counter(own.values()).most_common(1)[0][0]
    for name in fixed:
        if own[name] != names:
            raise ValueError(
                f"the events are of different parameters: {fixed[0]} has "
                f"{', '.join(names) or 'no deviation'}, and {name} has "
                f"{', '.join(own[name]) or 'none'}"
            )
    if not names:
        raise ValueError("the events have no deviation such as delta_f_221; give parameters")
    return list(names)


def _is_prior(source: Source, name: str) -> bool:
    ends = source.record.get("settings", {}).get(f"{name.rpartition('_')[0]}_range")
    if not ends or name not in source.columns or source.record["settings"].get("priors"):
        return False
    return bool(
        np.ptp(np.quantile(source.columns[name], [0.05, 0.95])) > _AS_PRIOR * 0.9 * np.ptp(ends)
    )


def _measures_nothing(source: Source, names: Sequence[str]) -> bool:
    is_spoilt = any(
        each.kind in ("no signal", "degenerate")
        or (each.kind.startswith("bound") and each.parameters[0] in REMNANT)
        for each in _cautions_of(source)
    )
    statistics = source.record.get("statistics", {})
    is_spoilt |= any(stands_in(statistics, name.rpartition("_")[2]) for name in names)
    is_unconverged = not source.record.get("converged", True)
    return is_spoilt or is_unconverged or all(_is_prior(source, name) for name in names)


def selected(
    sources: Mapping[str, Source], names: Sequence[str]
) -> tuple[dict[str, Source], list[Caution]]:
    """The events that measure these parameters, and a caution for those that are left out.

    No rule looks at where a posterior lies. If fewer than two measure anything, all are kept.
    """
    others = [n for n, s in sources.items() if _is_planned(s) and not {*names} <= {*s.varying}]
    kept = {name: source for name, source in sources.items() if name not in others}
    if len(kept) < 2:
        raise ValueError(
            f"fewer than two events test {' and '.join(names)}; run their studies with one "
            "choice of deviations"
        )
    vague = [name for name, source in kept.items() if _measures_nothing(source, names)]
    kinds = {
        "other test": others,
        "measured nothing" if len(kept) - len(vague) < 2 else "left out": vague,
    }
    kept = {name: each for name, each in kept.items() if name not in kinds.get("left out", ())}
    return kept, [Caution(kind, tuple(events)) for kind, events in kinds.items() if events]


def own_cautions(sources: Mapping[str, Source]) -> Iterator[Caution]:
    """Each kind that the events' analyses gave, once, after the events' names."""
    found: dict[tuple[str, ...], tuple[Caution, list[str]]] = {}
    for name, source in sources.items():
        for each in _cautions_of(source):
            if each.kind != "unmeasured":
                found.setdefault(each.topic, (each, []))[1].append(name)
    for each, names in found.values():
        yield Caution("of events", tuple(names), {"text": f"{listed(names, 5)}: {each}"})


def summed_bias(sources: Mapping[str, Source], errors: Mapping[str, float]) -> float:
    """The predicted bias of a combination in σ, whose common values have these `errors`.

    Events that lean one way add up as N, while the error falls as √N. Their scatter adds to χ²,
    whose own is √(2N), and so passes for a width.
    """
    stored = [(each, each.record.get("predicted_bias")) for each in sources.values()]
    known = [(source, Bias(**bias)) for source, bias in stored if bias]
    means = [
        error
        * sum(abs(bias.shifts.get(name, 0)) / np.std(each.columns[name]) for each, bias in known)
        for name, error in errors.items()
    ]
    scatter = sum(bias.deviations**2 for _, bias in known) / math.sqrt(2 * len(sources))
    return math.hypot(*means, scatter)


def summed_lean(sources: Mapping[str, Source], errors: Mapping[str, float]) -> float:
    """In σ, how far the prior on the amplitudes may draw the common values of our own results."""
    count = sum(bool(each.record.get("predicted_bias")) for each in sources.values())
    return count * math.hypot(*(_SLOPES.get(split_name(n)[0], 0) * e for n, e in errors.items()))
