"""What a report says of a search for modes: whether there is another, and then which it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kerr_ringdown.statistics.mode_sets import allowed_sets

from ..cautions import listed
from ..diagnostics import DETECTED
from ..statistics.levels import REMNANT
from ..studies.search_results import FOUND, HINTED, SearchResults, SetFits
from .background import false_alarm
from .parts import Contents, Table, detectors, interval, percent
from .scan import study_contents

_SHOWN_SETS, _SHOWN_RIVALS = 12, 4


def _start(found: SearchResults) -> str:
    origin = "the peak" if "t0" in found.record.get("choices", ()) else "t0"
    return f"{found.starts} after {origin}"


def _is_there_more(found: SearchResults) -> str:
    base, rank = found.sets[0], found.rank
    best = max((f for f in found.free.fits if len(f.added) == 1), key=found.free.gain)
    gain = f"The best of the candidates adds ln B = {found.free.gain(best):+.1f}."
    if rank is None:
        return f"With no trials, it is not tested whether there is more than {base}. {gain}"
    words = "show" if rank.probability <= FOUND else "hint at"
    words = words if rank.probability <= HINTED or not rank.louder_trials else "show no"
    merger = " The merger is no sum of modes, and can cause this too." * (words == "show")
    return (
        f"From {_start(found)}, the data {words} more than {base}. {gain} "
        f"{false_alarm(rank, 'a further mode')} That allows for trying every candidate.{merger}"
    )


def _which(found: SearchResults, search: SetFits) -> str:
    named, shares = found.named_by(search), search.inclusion(found.candidates)
    if not named and search.singled_out(found.candidates):
        return "one set stands out, but no mode is named at that false-alarm probability."
    names = listed([f"{label} (probability {percent(shares[label])})" for label in named])
    return f"the data single out {names or 'no mode'}."


def _is_quiet(found: SearchResults) -> bool:
    """Whether nothing suggests a further mode."""
    is_noise = (rank := found.rank) and rank.louder_trials and rank.probability > HINTED
    return bool(is_noise) and not found.deciding.singled_out(found.candidates)


def findings(found: SearchResults) -> Iterator[str]:
    """The answers to the two questions. They name no mode that is not identified."""
    yield _is_there_more(found)
    if _is_quiet(found):
        return
    yield f"From the ringdown alone, {_which(found, found.free)}"
    if found.imr and found.deciding is found.imr:
        yield (
            f"With the whole binary's remnant as the prior, {_which(found, found.imr)} That prior "
            "rests on the same data, and assumes general relativity."
        )
    elif found.imr:
        loss = found.free.fits[0].log_bayes_factor - found.imr.fits[0].log_bayes_factor
        yield (
            f"The whole binary's remnant as the prior lowers the best ln B by {loss:.1f}, so it "
            "does not suit these modes from this start, and names none."
        )


def _predictions(found: SearchResults) -> Iterator[str]:
    if not (snrs := found.predicted):
        return
    modes = listed([f"{label} (SNR {snr:.0f})" for label, snr in snrs.items()])
    others = listed([label for label in found.identified if label not in snrs])
    yield (
        f"For binaries like this one, general relativity predicts {modes} from this start, "
        "and no other visible mode." + f" So {others} is unexpected." * bool(others)
    )


def _remnants(found: SearchResults) -> Iterator[str]:
    if found.free.fits[0].log_bayes_factor < DETECTED:
        yield "No set of modes finds a ringdown, so the remnant is not measured."
    elif set(REMNANT) <= found.remnant.keys():
        rivals = [
            f"{found.label(fit)}, with {mass} M☉ and a spin of {spin}"
            for fit in found.free.rivals[:_SHOWN_RIVALS]
            for mass, spin in [[interval(fit.quantiles[name][::2]) for name in REMNANT]]
        ]
        if len(rivals) > 1 and not _is_quiet(found):
            yield f"From the ringdown alone, the leading rivals are {'; '.join(rivals)}."
        mass, spin = (interval(np.percentile(found.remnant[n], [5, 50, 95])) for n in REMNANT)
        yield (
            f"Averaged over the sets, the ringdown alone gives a detector-frame mass of {mass} M☉ "
            f"and a spin of {spin} (median and 90 % interval)."
        )


def _scope(found: SearchResults) -> str:
    size, most = len(found.identity["modes"]), found.identity["max_modes"]
    tried = {fit.added for search in found.searches for fit in search.fits}
    untried = [added for added in allowed_sets(found.candidates, most - size) if added not in tried]
    text = f"The search tried {len(tried)} sets, with the candidates {listed(found.candidates)}."
    if untried:
        text += (
            f" It left out {len(untried)} of {size + len(untried[0])} or more modes, which are not "
            "one mode away from a leading set."
        )
    return f"{text} It tried no other mode or start, and no set of more than {most} modes."


def tables(found: SearchResults) -> Iterator[Table]:
    """The most probable sets, and each candidate's probability of inclusion."""
    sets: dict[str, dict[str, str]] = {}
    modes = {label: {"mode": label} for label in found.candidates}
    for suffix, search in zip(("", ", IMR prior"), found.searches, strict=False):
        for index, fit in enumerate(search.fits):
            if index < _SHOWN_SETS or found.label(fit) in sets:
                row = sets.setdefault(found.label(fit), {"modes": found.label(fit)})
                for name, head in zip(REMNANT, ("mass (M☉)", "spin"), strict=True):
                    if name in fit.quantiles and not suffix:
                        row[head] = interval(fit.quantiles[name][::2])
                row[f"ln B{suffix}"] = f"{search.gain(fit):+.1f}{'?' * (not fit.converged)}"
                row[f"probability{suffix}"] = percent(fit.probability)
        for label, share in search.inclusion(found.candidates).items():
            modes[label][f"probability{suffix}"] = percent(share)
    note = (
        f"ln B is over {found.sets[0]} alone; a ? marks one that has not converged. Medians, with "
        "90 % intervals. table.csv has every set that was tried."
    )
    yield Table.of("The most probable sets of modes", list(sets.values()), note)
    yield Table.of("Each candidate's probability of inclusion", list(modes.values()))


def contents(found: SearchResults) -> Contents:
    """The report of `identify`."""
    return study_contents(
        found,
        f"The modes of the event at GPS {found.identity['t0']:.3f}",
        f"A search beyond {found.sets[0]} in {detectors(found.record)}, from {_start(found)}",
        [*findings(found), *_predictions(found), *_remnants(found), _scope(found)],
        list(tables(found)),
    )
