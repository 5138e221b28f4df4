"""Simulated signals in Advanced LIGO noise: a ringdown's recovery, and a binary's study."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._files import atomic_path

from ..fitting.estimate import estimate
from ..fitting.result_file import check_outdir
from ..fitting.results import to_result
from ..fitting.settings import Settings
from ..fitting.sources import Sources
from ..posteriors.binary import Binary
from ..strain import detector_response
from ..studies.binary import inject
from ..studies.gaussian_noise import GaussianNoise
from ..studies.runner import Workers
from ..studies.saved_event import EventResults
from ..studies.study import Study
from .keywords import PathLike
from .single import publish
from .whole_event import finish

if TYPE_CHECKING:
    from bilby.core.result import Result

_TRUTH = {"final_mass": 68.0, "final_spin": 0.69}
_SOURCE = {"amp220": 0.9, "phi220": 1.0, "amp221": 1.0, "phi221": 3.6, "inclination": 2.6}
_DISTANCE = 400.0
_PLACE = {"t0": 1400000016.0, "ra": 1.95, "dec": -1.27, "psi": 0.82}
_BINARY = {"mass1": 39.0, "mass2": 32.0, "distance": 440.0, "inclination": 2.8}
_STUDY = {"starts": "0:16:2M", "amplitude_scale_max": 3e-20, "samples": 1000, "trials": 200}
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


def recover_ringdown(outdir: PathLike, seed: Any, plots: bool) -> Result:
    """Make the modes with PyCBC's ``KerrRingdown``, add noise in H1 and L1, and analyse them."""
    settings = Settings.of({**_PLACE, "modes": _MODES, "seed": seed})
    folder = check_outdir(outdir)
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
    seeds = np.random.default_rng(settings.seed).integers(2**31, size=2).tolist()
    strain = {d: _strain(plus, cross, d, seed) for d, seed in zip(("H1", "L1"), seeds, strict=True)}
    recordings = Sources.taken_from({"strain": strain}).read(settings.t0, settings.sample_rate)
    found = estimate(partial(recordings.conditioned, truth=_TRUTH), settings)
    return publish(to_result(found, recordings.provenance), folder, plots)


def study_binary(folder: Path, seed: Any, workers: Workers) -> EventResults:
    """Save the strain of a binary like GW150914, and run `event` on those files."""
    settings, binary = Settings.of({**_PLACE, "seed": seed}), Binary("IMRPhenomTHM", _BINARY)
    noise = GaussianNoise.of({}, settings).recordings(
        settings, np.random.default_rng(settings.seed)
    )
    folder.mkdir()
    files = {}
    for detector, series in inject(noise, binary, settings).series.items():
        files[detector] = folder / f"{detector}.hdf5"
        with atomic_path(files[detector]) as scratch:
            series.write(scratch)
    truth = binary.remnant()
    mass = round(truth["final_mass"], 1)
    study = Study.of({"strain": files, **_PLACE, **_STUDY, "reference_mass": mass, "seed": seed})
    return finish(replace(study, scan=replace(study.scan, truth=truth)), folder, workers, True)
