"""What a likelihood records in a result, by which bilby tells one analysis from another."""

from __future__ import annotations

import hashlib
import json
import math
import warnings
from pathlib import Path
from typing import Any

from kerr_ringdown import __version__
from kerr_ringdown.likelihood.model import Ringdown
from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.spectra import deviated_modes

from ..bilby_json import read_json
from .observation import Observation
from .sources import Elliptical, source_of, theory_of


def likelihood_record(
    name: str, problem: Problem, model: Ringdown, data: Observation
) -> dict[str, Any]:
    """The ``meta_data`` of a likelihood. Its ``checksum`` covers the data and all the rest."""
    modes = problem.spectrum.modes
    record = {
        "likelihood_class": name,
        "modes": list(modes.labels),
        "deviations": list(deviated_modes(problem.spectrum)),
        "fits": modes.fits,
        "harmonics": modes.harmonics,
        **({"start": model.start} if hasattr(model, "start") else {}),
        **({"spectrum": json.dumps(theory.to_dict())} if (theory := theory_of(model)) else {}),
        "free_polarization": problem.free_polarization,
        "detectors": problem.detectors,
        "sample_rate": 1 / problem.network.step,
        "samples": [len(segment.strain) for segment in problem.segments],
        **data.sky,
        **({"delays": data.delays} if data.latest else {}),
        "conditioning": data.conditioning,
        # Readers of bilby's results, such as PESummary, take the detectors from this key.
        "interferometers": {
            detector: {"antenna": pattern.tolist()}
            for detector, pattern in zip(problem.detectors, data.antenna, strict=True)
        },
    }
    checksum = hashlib.sha256(json.dumps(record).encode())
    for segment in problem.segments:
        for array in (segment.strain, segment.times, segment.acf):
            checksum.update(array.tobytes())
    record |= {"checksum": checksum.hexdigest(), **_for_plots(problem, model, data)}
    return {"kerr_ringdown_version": __version__, **record}


def _for_plots(problem: Problem, model: Ringdown, data: Observation) -> dict[str, Any]:
    """What bilby's ``plot_waveform_posterior`` builds a waveform generator from."""
    arguments: Any = getattr(model, "arguments", {})
    shown = Elliptical(model.spectrum) if problem.free_polarization else model
    name = "binary_ringdown" if arguments else source_of(shown, "frequency").__qualname__
    start = getattr(data.detectors[0], "start_time", math.floor(data.t0) - 2)
    duration = getattr(data.detectors[0], "duration", 4)
    # As bilby's JSON has them. A result turns these into the class and the function.
    maker = {"__class__": True, "__module__": "bilby.gw", "__name__": "WaveformGenerator"}
    source = {"__function__": True, "__module__": __package__, "__name__": name}
    return {
        **{"start_time": start, "duration": duration},
        "sampling_frequency": round(duration / problem.network.step) / duration,
        **{"waveform_generator_class": maker, "waveform_generator_meta_data": {}},
        **{"frequency_domain_source_model": source, "waveform_arguments": arguments},
        **dict.fromkeys(("time_domain_source_model", "parameter_conversion")),
    }


def _stored_checksum(path: Path) -> str | None:
    """The checksum in a result's file. bilby's own reader would evaluate the file's priors."""
    if path.name.endswith((".json", ".gz")):
        record = ((read_json(path) or {}).get("meta_data") or {}).get("likelihood") or {}
        return record.get("checksum")
    import h5py

    with h5py.File(path, "r") as file:
        stored = file.get("meta_data/likelihood/checksum")
        return None if stored is None else stored.asstr()[()]


def set_aside_stale_checkpoint(outdir: str, label: str, checksum: str) -> None:
    """Rename the checkpoint that a finished run on other data left behind.

    bilby's dynesty resumes from any checkpoint under its label, and would return that run again.
    """
    checkpoint = Path(outdir, f"{label}_resume.pickle")
    if not checkpoint.is_file() or not checkpoint.stat().st_size:
        return
    for kind in ("json", "json.gz", "hdf5", "h5"):
        path = Path(outdir, f"{label}_result.{kind}")
        # A checkpoint later than the result is of an interrupted run, which may be this one.
        if path.is_file() and path.stat().st_mtime >= checkpoint.stat().st_mtime:
            if not path.stat().st_size:  # bilby_pipe's placeholder
                continue
            if _stored_checksum(path) != checksum:
                old = checkpoint.replace(f"{checkpoint}.old")
                warnings.warn(
                    f"{path} is of other data or another model, so its checkpoint is now {old}",
                    stacklevel=4,
                )
            return
