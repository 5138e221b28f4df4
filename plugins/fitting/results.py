"""An estimate as a bilby result, and what can be had back from one."""

from __future__ import annotations

import base64
import json
import os
import platform
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown.likelihood.model import RingdownModel
from kerr_ringdown.likelihood.problem import Problem

from ..strain import Segment
from .estimate import Estimate, pose
from .settings import Settings
from .settings_record import write_settings
from .sources import Sources

if TYPE_CHECKING:
    from bilby.core.result import Result

RECORD = "kerr_ringdown"
FORMAT_VERSION = 2


def versions() -> dict[str, str]:
    """Those of Python, and of each package that has had a part in a result."""
    names = ("kerr_ringdown", "numpy", "scipy", "bilby", "gwpy", "lal", "h5py", "pycbc")
    loaded = {name: str(sys.modules[name].__version__) for name in names if name in sys.modules}
    return {"python": platform.python_version(), **loaded}


def _packed(values: np.ndarray) -> str:
    """Little-endian float64 in base 64, which takes half the room of digits."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _segment(detector: str, stored: Mapping[str, Any]) -> Segment:
    strain, acf = (np.frombuffer(base64.b64decode(stored[k]), "<f8") for k in ("strain", "acf"))
    first, last = stored["first_and_last_time"]
    return Segment(detector, strain, np.linspace(first, last, len(acf)), acf)


def _stored_data(problem: Problem) -> dict[str, Any]:
    return {
        segment.detector: {
            "antenna": pattern.tolist(),
            "first_and_last_time": segment.times[[0, -1]].tolist(),
            "strain": _packed(segment.strain),
            "acf": _packed(segment.acf),
        }
        for segment, pattern in zip(problem.segments, problem.antenna, strict=True)
    }


def to_result(estimate: Estimate, provenance: Mapping[str, Any], label: str = "ringdown") -> Result:
    """The bilby result, whose ``meta_data["kerr_ringdown"]`` records how it was made."""
    import pandas
    from bilby.core.prior import Constraint
    from bilby.core.result import Result

    from ..bilby.priors import to_bilby

    problem, prior = estimate.problem, estimate.settings.prior
    columns, integral = estimate.posterior.columns, estimate.posterior.integral
    priors = to_bilby(prior)
    constraints = [name for name in priors if name not in prior.ranges]
    # bilby's `reweight` asks a prior for the density of every column, derived ones too.
    for name in columns:
        if name not in priors and not name.startswith("log_"):
            priors[name] = Constraint(-sys.float_info.max, sys.float_info.max, name=name)
    record = {
        "format_version": FORMAT_VERSION,
        "settings": write_settings(estimate.settings),
        "versions": versions(),
        **provenance,
        "effective_samples": integral.effective_samples,
        "converged": integral.converged,
        "warnings": estimate.cautions,
        "segments": _stored_data(problem),
    }
    # Without this entry PESummary drops the evidence.
    likelihood: dict[str, Any] = {
        "interferometers": {detector: {} for detector in problem.detectors}
    }
    return Result(
        label=label,
        sampler="kerr_ringdown",
        sampler_kwargs={},
        search_parameter_keys=list(prior.sampled),
        fixed_parameter_keys=[name for name in prior.ranges if name not in prior.sampled],
        constraint_parameter_keys=constraints,
        parameter_labels=[priors[name].latex_label for name in prior.sampled],
        parameter_labels_with_unit=[priors[name].latex_label_with_unit for name in prior.sampled],
        priors=priors,
        injection_parameters=estimate.truth,
        meta_data={RECORD: json.loads(json.dumps(record)), "likelihood": likelihood},
        posterior=pandas.DataFrame(columns),
        samples=np.transpose([columns[name] for name in prior.sampled]),
        log_bayes_factor=integral.log_evidence,
        log_evidence=integral.log_evidence + problem.network.noise_log_likelihood,
        log_evidence_err=integral.log_evidence_error,
        log_noise_evidence=problem.network.noise_log_likelihood,
        information_gain=float(columns["log_likelihood"].mean() - integral.log_evidence),
        num_likelihood_evaluations=integral.evaluations,
        sampling_time=estimate.seconds,
        use_ratio=True,
    )


def record_of(result: Result) -> dict[str, Any]:
    """The record of how a result was made."""
    record = (getattr(result, "meta_data", None) or {}).get(RECORD)
    if not isinstance(record, dict) or "settings" not in record:
        raise ValueError("this needs a result of kerr_ringdown's analyze, scan, inject or event")
    return record


def model_of(result: Result) -> RingdownModel:
    """The modes that a result was fitted with."""
    settings = record_of(result)["settings"]
    return RingdownModel(settings["modes"], settings["deviations"], settings["fits"])


def _from_files(record: Mapping[str, Any]) -> Problem | None:
    """A result of version 1 holds no data, but the files that it names may be unchanged."""
    if not all(
        os.path.isfile(each.get("path", "")) for each in record.get("inputs", {0: {}}).values()
    ):
        return None
    settings = Settings.of(record["settings"])
    with suppress(ValueError, OSError):
        recordings = Sources.taken_from(dict(record["sources"])).read(
            settings.t0, settings.sample_rate
        )
        sums = [
            [each["samples_sha256"] for each in r["inputs"].values()]
            for r in (record, recordings.provenance)
        ]
        if sums[0] == sums[1]:
            return pose(recordings.segments(settings), settings)
    return None


def problem_of(result: Result) -> Problem | None:
    """The problem that a result solved, unless its data are lost."""
    record = record_of(result)
    if not (stored := record.get("segments")):
        return _from_files(record)
    psi = record["settings"]["psi"]
    return Problem(
        [_segment(*each) for each in stored.items()],
        [each["antenna"] for each in stored.values()],
        model_of(result),
        free_polarization=record["settings"]["inclination"] is None,
        psi=psi if isinstance(psi, float) else 0.0,
    )
