"""What each figure shows, and how to read it."""

from __future__ import annotations

from typing import Any, NamedTuple

from kerr_ringdown.waveform.binary import TRUSTED_START

from ..fitting.results import record_of
from ..plots.decay import binary_prediction
from ..plots.predicted_amplitudes import Prediction, predicted_by_binary
from ..plots.regions import imr_layers
from ..studies.event_results import EventResults
from ..studies.scan import ScanResults


class Caption(NamedTuple):
    """`alt` names the figure, also for those who cannot see it."""

    alt: str
    text: str


_REGIONS = "The contours hold 50 % and 90 % of each posterior."
_BANDS = "Points are medians, within bands of 50 % and 90 %."
_KERR = (
    "δf and δτ are fractional changes of the mode's frequency and damping time, and Kerr has both "
    f"at zero. {_REGIONS} One that reaches the frame is limited by the prior, not by the data."
)
_CAPTIONS = {
    "mass_spin": Caption("The remnant's mass and spin", _REGIONS),
    "amplitudes": Caption(
        "Each mode's amplitude at the start",
        "The data do not need a mode whose posterior reaches down to zero.",
    ),
    "waveform": Caption(
        "The whitened data, the fit and the residual in each detector",
        "Whitening makes the noise independent from sample to sample, with unit variance. After "
        "a good fit, about two thirds of the residual lie in the grey band, with no pattern.",
    ),
    "spectrum": Caption(
        "The free sinusoids' frequencies and damping times",
        f"{_REGIONS} Each black track is a Kerr mode at one mass, as the spin grows; another mass "
        "would scale all tracks together.",
    ),
    "theory": Caption(
        "The theory's parameters", "The prior, or the end of the table, may set them."
    ),
    "deviations": Caption("The test of Kerr", _KERR),
    "deviations_imr_prior": Caption(
        "The test of Kerr with the whole binary's remnant as the prior",
        f"{_KERR} That prior rests on the same data, and assumes Kerr.",
    ),
    "scan": Caption(
        "The measurement and the evidence against the start time",
        f"{_BANDS} Once a set of modes describes the signal, its values stop drifting and its "
        "bands only widen. A positive ln B favours the added mode, or a signal over noise. The "
        "starts share data, so the points are not independent. Bars along the top mark the starts "
        "that general relativity predicts to be too early for each set, and grey those for all.",
    ),
    "significance": Caption(
        "Each added mode's significance against the start time",
        "It is how far the mode's amplitude lies from zero, as a number of Gaussian standard "
        "deviations. An open triangle marks a lower bound. Near the peak, the merger can make a "
        "mode significant too, and the largest of several starts overstates it.",
    ),
    "decay": Caption(
        "Each mode's amplitude against the start time, over its expected decay",
        "Bars hold 50 % and 90 %. The grey band, of 90 %, carries the ringed fit to other starts "
        "with its own damping time. A real mode follows it, until it sinks into the noise: "
        "a downward triangle is the 95 % upper limit of an added mode that is under 2σ. "
        "The fits share data, so agreement gives no p-value.",
    ),
    "modes": Caption(
        "Each mode's parameters against the start time",
        f"{_BANDS} An amplitude is the one at that start.",
    ),
    "regions": Caption(
        "The remnant's mass and spin from several starts",
        "Each contour holds 90 %. Later starts hold less signal, and less of the merger.",
    ),
    "variations": Caption(
        "How far the answer moves with the settings",
        "Each row changes one setting. Bars are 90 % intervals about the median, and the grey "
        "band and lines repeat the first row.",
    ),
    "background": Caption(
        "The event's ln B among those of trials without the added mode or deviation",
        "Each trial is a signal of the null hypothesis, in noise. The false-alarm probability is "
        "the height of the trials' lower curve where the event's line crosses it.",
    ),
    "background_starts": Caption(
        "The false-alarm probability against the start time",
        "Bars are 90 % intervals, and a triangle is an upper bound. The dashed line ranks the "
        "largest ln B over the starts, and so allows for having looked at all of them.",
    ),
    "search": Caption(
        "The search for modes",
        "The curve is the share of trials with no further mode that reach each ln B, with its 90 % "
        "band. Bars are the best sets' evidences, and each candidate's probability of being "
        "present; a set with no bar was not tried. Contours hold 90 % of the remnant that each "
        "leading set implies from the ringdown alone. IMR is the whole binary's posterior.",
    ),
    "remnants": Caption(
        "Each event's remnant, beside its binary's",
        "Points are medians, and bars hold 90 %. The whole binary's posterior (IMR) assumes Kerr. "
        "With none, a mass is over its own median. What the ringdown does not measure is left out.",
    ),
    "population": Caption(
        "The mean and the width of the events' deviations",
        f"{_REGIONS} Kerr has both at zero. Few events leave room for a large width. With two "
        "deviations, each panel is a marginal, and the quoted level is that of all together.",
    ),
    "events": Caption(
        "Each event's deviation",
        "Bars and bands hold 90 %. Each bar is under the event's own prior, which the bands have "
        "divided out.",
    ),
    "influence": Caption(
        "How much the answer rests on each event",
        "Each row leaves one event out. Its shift is the largest move of a mean or a width, in "
        "standard deviations of the posterior with all events.",
    ),
    "horizon": Caption(
        "How far each mode is heard",
        "Each curve scales one binary, that of the median mass ratio, to other masses. That of 220 "
        "is of a fit of it alone, and the others count only what the other four cannot absorb.",
    ),
    "pp": Caption(
        "The P-P plot of the injections",
        "If the posteriors are right, the truth's rank is uniform and each curve follows the "
        "diagonal, within grey bands of 1, 2 and 3σ. The legend gives each curve's p-value.",
    ),
}


def _prediction(found: Prediction | None, drawn_as: str) -> str:
    if found is None:
        return ""
    text = (
        f" {drawn_as} 90 % of the amplitudes that the whole binary's masses, aligned spins, "
        "distance and inclination predict, with no precession and no error of the formulas. "
        f"Before {TRUSTED_START:g} total masses after the peak they are carried back from later "
        "times, and need not match a fit, an overtone's least of all."
    )
    if found.is_beyond_simulations:
        text += (
            " Some of the binary's samples lie outside the simulations that the formulas were "
            "learned from, so their amplitudes are extrapolated."
        )
    return text


def caption_of(name: str, results: Any) -> Caption:
    """That of one of the figures of `results`."""
    alt, text = _CAPTIONS[name]
    if name in ("mass_spin", "regions", "scan"):
        record = results.record if isinstance(results, ScanResults) else record_of(results)
        if imr_layers(record):
            text += " Dashed lines are the whole binary's posterior (IMR), which assumes Kerr."
    elif name == "decay":
        text += _prediction(binary_prediction(results), "Orange lines, dotted while early, enclose")
    elif name == "amplitudes":
        record = record_of(results)
        found = predicted_by_binary(record, record["settings"]["modes"], [record["settings"]["t0"]])
        text += _prediction(found, "Hatching covers")
    elif name in ("waveform", "deviations", "variations") and isinstance(results, EventResults):
        focus = results.focus
        text += f" The fit is of {focus.modes}, from {focus.start:g} {results.starts.unit}."
    return Caption(alt, text)
