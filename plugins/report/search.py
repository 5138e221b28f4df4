"""What a report says of a search for modes: whether there is another, and then which it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kerr_ringdown.statistics.mode_sets import allowed_sets

from ..cautions import listed
from ..diagnostics import DETECTED
from ..statistics.levels import REMNANT
from ..studies.search_results import FOUND, HINTED, SearchResults, SetFit, SetFits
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


def _rival(found: SearchResults, search: SetFits, fit: SetFit) -> str:
    text = f"ln B = {search.gain(fit):+.1f}"
    if search is found.free and set(REMNANT) <= fit.quantiles.keys():
        text += "; {} M☉, spin {}".format(*(interval(fit.quantiles[n][::2]) for n in REMNANT))
    return f"{found.label(fit)} [{text}]"


def _which(found: SearchResults, search: SetFits) -> str:
    """The modes that one search names, and the rivals for any that it leaves open."""
    named, shares = found.named_by(search), search.inclusion(found.candidates)
    names = listed([f"{label} (probability {percent(shares[label])})" for label in named])
    text = f"the data single out {names or 'no mode'}."
    rivals = [_rival(found, search, fit) for fit in search.rivals]
    if len(rivals) > 1:
        return f"{text} The rivals are {listed(rivals, _SHOWN_RIVALS)}."
    return f"{text} The best set that adds a mode is {rivals[0]}."


def findings(found: SearchResults) -> Iterator[str]:
    """The search's sentences. A mode is said to be present only if it is identified."""
    yield _is_there_more(found)
    if (rank := found.rank) and rank.louder_trials and rank.probability > HINTED:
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


def _scope(found: SearchResults) -> Iterator[str]:
    if found.free.fits[0].log_bayes_factor < DETECTED:
        yield "No set of modes finds a ringdown, so the remnant is not measured."
    elif set(REMNANT) <= found.remnant.keys():
        mass, spin = (interval(np.percentile(found.remnant[n], [5, 50, 95])) for n in REMNANT)
        yield (
            f"Averaged over the sets, the ringdown alone gives a detector-frame mass of {mass} M☉ "
            f"and a spin of {spin} (median and 90 % interval)."
        )
    size, most = len(found.identity["modes"]), found.identity["max_modes"]
    tried = {fit.added for search in (found.free, found.imr) if search for fit in search.fits}
    untried = [added for added in allowed_sets(found.candidates, most - size) if added not in tried]
    text = f"The search tried {len(tried)} sets, with the candidates {listed(found.candidates)}."
    if untried:
        text += (
            f" It did not try the other {len(untried)} of {size + len(untried[0])} to "
            f"{size + len(untried[-1])} modes, as none is one mode away from a leading set."
        )
    yield f"{text} It tried no other mode or start."


def tables(found: SearchResults) -> Iterator[Table]:
    """The most probable sets, and each candidate's probability of inclusion."""
    sets: dict[str, dict[str, str]] = {}
    modes = {label: {"mode": label} for label in found.candidates}
    for suffix, search in (("", found.free), (", IMR prior", found.imr)):
        for index, fit in enumerate(search.fits if search else ()):
            if index < _SHOWN_SETS or found.label(fit) in sets:
                row = sets.setdefault(found.label(fit), {"modes": found.label(fit)})
                for name, head in zip(REMNANT, ("mass (M☉)", "spin"), strict=True):
                    if name in fit.quantiles and not suffix:
                        row[head] = interval(fit.quantiles[name][::2])
                row[f"ln B{suffix}"] = f"{search.gain(fit):+.1f}{'?' * (not fit.converged)}"
                row[f"probability{suffix}"] = percent(fit.probability)
        for label, share in search.inclusion(found.candidates).items() if search else ():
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
        [*findings(found), *_scope(found)],
        list(tables(found)),
    )
