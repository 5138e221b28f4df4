"""An event's whole study: which fits its findings rest on, and the steps that make them."""

# ruff: noqa: RUF009, as `setting` wraps dataclasses.field
from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from kerr_ringdown.likelihood.parameters import split_name
from kerr_ringdown.likelihood.spectra import beyond_kerr

from ..fitting import parsing as p
from ..fitting.design import (
    KERR_TEST,
    REMNANT_FIT,
    THEORY_TEST,
    Design,
    kerr_design,
    remnant_design,
    search_start,
)
from ..fitting.expectation import REMNANT
from ..fitting.plan import Plan, check_redshift
from ..fitting.prior_record import parse_priors
from ..fitting.request import Model, Request
from ..fitting.scales import spins
from ..fitting.starts import Starts
from ..posteriors import BinaryPosterior
from .background import Trials, background_steps
from .event_checks import Checks
from .event_results import BACKGROUND, SEARCH, EventResults, Focus
from .runner import Step
from .scan import FEW_SAMPLES, Grid, Scan, comparisons, require_starts
from .search import Search, search_steps

DEFAULTS = {"starts": "0:20:2M", "mode_sets": "220 220+221", "samples": 1500}
# The starts that the findings rest on are fixed beforehand, as choosing them by the data would
# overstate a mode. Modes are sought from the first, unless the event is too loud for that. The
# second serves where no binary predicts the modes.
EARLY, LATE = 6.0, 14.0
# In M: the step of any starts beyond the default ones, which pass the latest that is used.
_LATE_STEP = 4


@dataclass(frozen=True)
class EventStudy:
    """The study. Its start is the one of the starts at which the added mode is tested."""

    late_start: Starts | None = p.setting(
        Starts.parse_one,
        "OFFSET …",
        "the one of the starts from which the remnant is measured",
        shown="chosen for the event",
    )
    trials: int = p.setting(
        p.count(0, 1e7), "N", "of the added mode's background; 0 for none", 1000
    )
    draws: int = p.setting(p.count(0, 40), "N", "of the time and sky, from the posterior", 20)
    inspiral_posterior: Any = p.setting(p.path, "FILE", "of the inspiral alone, for the area law")


def _nearest(starts: Starts, name: str, given: Starts | None, default: float) -> float:
    """The scan's offset for a `given` start, or else for a `default` one in M."""
    if given is None and starts.reference_mass is None:
        return starts.offsets[-1 if name == "late_start" else 0]
    (seconds,) = (given or Starts((default,), "M")).scaled(starts.reference_mass).times
    offset = min(starts.offsets, key=lambda each: abs(starts.seconds(each) - seconds))
    if given is not None and abs(starts.seconds(offset) - seconds) > 1e-7:
        raise ValueError(
            f"{name} must be one of the starts; the nearest is {offset:g}{starts.unit}"
        )
    return offset


def _allowed_starts(plan: Plan, start: Starts | None) -> list[float] | None:
    """In M after the peak, those that the user allows a fit; None for any."""
    starts = start or (plan.request[Grid].starts if "starts" in plan.request.given else None)
    return [plan.in_mass(time) for time in plan.scaled(starts).times] if starts else None


def allowed_sets(request: Request) -> list[list[str]] | None:
    """The scan's sets if the user has named any mode; None for any."""
    has_priors = any(split_name(name)[1] for name in request.model.priors or ())
    is_given = has_priors or request.given & {"mode_sets", "modes", "deviations"}
    return [each.split("+") for each in request[Grid].mode_sets] if is_given else None


def _kerr_design(plan: Plan, ranges: Mapping[str, Any], needed: Sequence[str]) -> Design | None:
    if plan.expected is None:
        return None
    request, sets = plan.request.replace(**ranges), allowed_sets(plan.request)
    starts = _allowed_starts(plan, request.target.start)
    sets = sets and [list(dict.fromkeys((*each, *needed))) for each in sets]
    if request.model.deviations and sets:
        return remnant_design(plan.expected, request, [max(sets, key=len)], starts)
    return kerr_design(plan.expected, request, sets, starts, needed)


def _kerr_test(
    plan: Plan, early: Request, ranges: Mapping[str, Any], needed: Sequence[str]
) -> Request | None:
    """The planned one, with the modes `needed`; or else the `early` fit, with its last one free."""
    kerr = tuple(mode for mode in early.model.modes if not mode.startswith("free"))
    if design := _kerr_design(plan, ranges, needed):
        request, freed = plan.request_of(design), design.deviations
    elif len(kerr) > 1:
        request, freed = early, early.model.deviations or kerr[-1:]
    else:
        return None
    return request.replace(deviations=freed, samples=2 * request.sampling.samples, **ranges)


def without_theory(request: Request) -> Request:
    """The request of all but one of a study's fits, which are of Kerr."""
    theory = beyond_kerr(request.model.frequencies)
    own = theory.parameters.keys() - {*REMNANT} if theory else ()
    priors = {name: each for name, each in (request.model.priors or {}).items() if name not in own}
    return request.replace(spectrum=None, priors=parse_priors("priors", priors)) if own else request


def theory_fit(plan: Plan, model: Model) -> tuple[Request, Design | None]:
    """The fit of the user's `model`, which has a theory, and its design."""
    base = plan.request.replace(spectrum=model.spectrum, priors=model.priors, modes=model.modes)
    plan = replace(plan, request=base).choosing(spins(base.model, plan.posterior))
    check_redshift(request := plan.request)
    sets, starts = allowed_sets(request), _allowed_starts(plan, request.target.start)
    design = remnant_design(plan.expected, request, sets, starts) if plan.expected else None
    if design:
        request = plan.request_of(design)
    else:
        start = plan.scaled(request.target.start or require_starts(request))
        request = request.replace(t0=request.target.t0 + start.times[0])
    return request.replace(samples=2 * request.sampling.samples), design


def _widened(plan: Plan, designs: Mapping[str, Design], early: float) -> Plan:
    """The plan whose scan has the remnant's modes, and reaches past every start that is used."""
    request, starts = plan.request, require_starts(plan.request)
    if designs and "starts" not in request.given:
        used = [early, *(each.start - plan.in_mass(0) for each in designs.values())]
        even = [2 * round(each / 2) for each in used if each > 0]
        later = range(round(starts.offsets[-1]), max(even) + _LATE_STEP + 1, _LATE_STEP)
        starts = replace(
            starts, offsets=tuple(map(float, sorted({*starts.offsets, *later, *even})))
        )
    sets = {frozenset(each.split("+")): each for each in request[Grid].mode_sets}
    if late := designs.get(REMNANT_FIT):
        sets.setdefault(frozenset(late.modes), late.label)
    choices = {name: each.choice(request.target.max_bias) for name, each in designs.items()}
    request = request.replace(starts=starts, mode_sets=tuple(sets.values()))
    modes = dict.fromkeys("+".join(sets.values()).split("+"))
    return replace(plan, request=request, choices={**plan.choices, **choices}).with_modes([*modes])


def event_steps(
    plan: Plan,
    kerr_ranges: Mapping[str, Any],
    inspiral: BinaryPosterior | None,
    theory: Model | None = None,
) -> list[Step]:
    """The steps of `event`. The plan is of Kerr, and `theory` is a model with another spectrum."""
    request, options, sets = plan.request, plan.request[EventStudy], plan.request[Grid].mode_sets
    modes, null = next(iter(comparisons(sets)), (sets[0], None))
    theory_test, theory_design = theory_fit(plan, theory) if theory else (None, None)
    early, late, late_modes, fit = EARLY, LATE, null or modes, None
    if plan.expected:
        starts = _allowed_starts(plan, options.late_start)
        fit = remnant_design(plan.expected, request, allowed_sets(request), starts)
        late, late_modes = (fit.start - plan.in_mass(0), fit.label) if fit else (late, late_modes)
        early = search_start(plan.expected, EARLY)
    designs = {
        REMNANT_FIT: fit,
        KERR_TEST: _kerr_design(plan, kerr_ranges, ()),
        THEORY_TEST: theory_design,
    }
    scan = Scan.of(_widened(plan, {name: each for name, each in designs.items() if each}, early))
    early = _nearest(scan.starts, "start", request.target.start, early)
    late = _nearest(scan.starts, "late_start", options.late_start, late)
    focus = Focus(modes, null, early, late, late_modes)
    study = {**focus._asdict(), "trials": options.trials, "draws": options.draws, **kerr_ranges}
    marks = {"command": "event", "study": study | {"inspiral": inspiral and inspiral.sha256}}
    marks |= {"theory": theory_test.record()} if theory_test else {}
    main = {scan.starts.job_name(*each) for each in ((modes, early), (late_modes, late))}
    scan = replace(
        scan, marks=marks, results=EventResults, main=() if "samples" in request.given else main
    )
    kerr = partial(_kerr_test, plan, scan.request(modes, early), kerr_ranges)
    steps: list[Step] = [scan]
    few = min(request.sampling.samples, FEW_SAMPLES)
    start = replace(scan.starts, offsets=(early,))
    if null and "220" in null.split("+"):
        quick = request.replace(samples=few)
        steps += search_steps(
            replace(scan.plan, request=quick), start, Search(trials=options.trials), SEARCH
        )
    steps.append(Checks(scan, focus, kerr, kerr_ranges, theory_test, options.draws))
    if null and options.trials:
        pair = {s: scan.sets[s].replace(lowest_frequency=0.0, samples=few) for s in focus.sets}
        steps += background_steps(
            replace(scan, starts=start, sets=pair, main=()),
            Trials(trials=options.trials),
            BACKGROUND,
        )
    return steps
