"""Simulated signals in Advanced LIGO noise: a ringdown's recovery, and a binary's study."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._files import atomic_path

from ..fitting.plan import Plan, plan
from ..fitting.request import Request
from ..fitting.result_file import check_outdir
from ..fitting.settings_file import settings_text
from ..posteriors.imr import Binary
from ..strain import detector_response
from ..studies.event import DEFAULTS, EventStudy
from ..studies.event_results import EventResults
from ..studies.runner import Reporter
from ..studies.scan import Grid
from ..studies.simulated import GaussianNoise, with_binary
from .declaration import PathLike, Run
from .verbs import fit_and_save, study_event

if TYPE_CHECKING:
    from bilby.core.result import Result

_TRUTH = {"final_mass": 68.0, "final_spin": 0.69}
_SOURCE = {"amp220": 0.9, "phi220": 1.0, "amp221": 1.0, "phi221": 3.6, "inclination": 2.6}
_DISTANCE = 300.0
_PLACE = {"t0": 1400000016.0, "ra": 1.95, "dec": -1.27, "psi": 0.82}
_BINARY = {"mass1": 39.0, "mass2": 32.0, "distance": 440.0, "inclination": 2.8}
_STUDY = {"samples": 1000, "trials": 200}
_MODES = "220 221"
_RATE, _SECONDS, _F_MIN = 2048, 32, 10.0
# The waveform is made this many times finer than the data, to place it between samples.
_FINER = 256


def _strain(plus: Any, cross: Any, detector: str, seed: int) -> Any:
    """Design-sensitivity noise, with a signal that starts one sample before the analysis does."""
    from gwpy.timeseries import TimeSeries
    from pycbc.noise import noise_from_psd
    from pycbc.psd import aLIGOZeroDetHighPower

    psd = aLIGOZeroDetHighPower(_SECONDS * _RATE // 2 + 1, 1 / _SECONDS, _F_MIN)
    strain = noise_from_psd(_SECONDS * _RATE, 1 / _RATE, psd, seed=seed).numpy()
    f_plus, f_cross, delay = detector_response(detector, **_PLACE)
    start = (_SECONDS / 2 + delay) * _RATE - 1
    first = int(np.ceil(start))
    signal = (f_plus * plus + f_cross * cross).numpy()[round((first - start) * _FINER) :: _FINER]
    strain[first : first + len(signal)] += signal
    return TimeSeries(strain, t0=_PLACE["t0"] - _SECONDS / 2, sample_rate=_RATE, name=detector)


def _planned(truth: Mapping[str, float] | None, request: Request) -> Plan:
    found = plan(request)
    return replace(found, recordings=replace(found.recordings, truth=truth))


def recover_ringdown(outdir: PathLike, seed: Any, plots: bool) -> Result:
    """Make the modes with PyCBC's ``KerrRingdown``, add noise in H1 and L1, and analyse them."""
    request = Request.parse({**_PLACE, "modes": _MODES, "seed": seed})
    check_outdir(outdir)
    from pycbc.waveform import get_td_waveform

    plus, cross = get_td_waveform(
        approximant="KerrRingdown",
        modes=_MODES,
        distance=_DISTANCE,
        delta_t=1 / (_RATE * _FINER),
        t_final=0.1,
        **_TRUTH,
        **_SOURCE,
    )
    seeds = np.random.default_rng(request.sampling.seed).integers(2**31, size=2).tolist()
    strain = {d: _strain(plus, cross, d, seed) for d, seed in zip(("H1", "L1"), seeds, strict=True)}
    found = _planned(_TRUTH, request.replace(strain=strain))
    return fit_and_save(found, Run(settings_text(request.parts, request.given), outdir, plots))


def study_binary(folder: Path, seed: Any, progress: Reporter) -> EventResults:
    """Save the strain of a binary like GW150914, and run `event` on those files."""
    request, binary = Request.parse({**_PLACE, "seed": seed}), Binary("IMRPhenomTHM", _BINARY)
    rng = np.random.default_rng(request.sampling.seed)
    strain = with_binary(GaussianNoise.of(request).recordings(request, rng), binary, request)
    folder.mkdir()
    files = {detector: folder / f"{detector}.hdf5" for detector in strain.series}
    for detector, series in strain.series.items():
        with atomic_path(files[detector]) as scratch:
            series.write(scratch)
    values = {"strain": files, **_PLACE, **_STUDY, "seed": seed}
    request = Request.parse(values, [Grid, EventStudy], DEFAULTS)
    run = Run(settings_text(request.parts, request.given), folder, progress=progress)
    return study_event(request, run, partial(_planned, strain.truth))
