"""A fit as a bilby result, and what can be had back from one."""

from __future__ import annotations

import base64
import json
import os
import platform
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown.likelihood.problem import Problem
from kerr_ringdown.likelihood.response import Antenna

from ..strain import Segment
from .fit import Fit, pose
from .recordings import Recordings
from .request import Request

if TYPE_CHECKING:
    from bilby.core.result import Result

RECORD = "kerr_ringdown"
FORMAT_VERSION = 3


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


def _stored_data(fit: Fit) -> dict[str, Any]:
    response, count = fit.problem.response, len(fit.problem.segments)
    patterns = response.patterns.tolist() if isinstance(response, Antenna) else [None] * count
    return {
        segment.detector: {
            "antenna": pattern,
            "first_and_last_time": segment.times[[0, -1]].tolist(),
            "strain": _packed(segment.strain),
            "acf": _packed(segment.acf),
        }
        for segment, pattern in zip(fit.problem.segments, patterns, strict=True)
    }


def to_result(fit: Fit, provenance: Mapping[str, Any], label: str = "ringdown") -> Result:
    """The bilby result, whose ``meta_data["kerr_ringdown"]`` records how it was made."""
    import pandas
    from bilby.core.result import Result

    from ..bilby.priors import admit, to_bilby

    problem, prior = fit.problem, fit.request.prior
    columns, integral = fit.posterior.columns, fit.posterior.integral
    priors = to_bilby(prior)
    constraints = [name for name in priors if name not in prior.ranges]
    admit(priors, columns)
    record = {
        "format_version": FORMAT_VERSION,
        "settings": fit.request.record(),
        "versions": versions(),
        **provenance,
        "effective_samples": integral.effective_samples,
        "converged": integral.converged,
        "theory_parameters": fit.request.theory_parameters,
        "predicted_bias": fit.bias and fit.bias._asdict(),
        "warnings": list(map(str, fit.cautions)),
        "cautions": [each._asdict() for each in fit.cautions],
        "segments": _stored_data(fit),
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
        injection_parameters=fit.truth,
        meta_data={RECORD: json.loads(json.dumps(record)), "likelihood": likelihood},
        posterior=pandas.DataFrame(columns),
        samples=np.transpose([columns[name] for name in prior.sampled]),
        log_bayes_factor=integral.log_evidence,
        log_evidence=integral.log_evidence + problem.network.noise_log_likelihood,
        log_evidence_err=integral.log_evidence_error,
        log_noise_evidence=problem.network.noise_log_likelihood,
        information_gain=float(columns["log_likelihood"].mean() - integral.log_evidence),
        num_likelihood_evaluations=integral.evaluations,
        sampling_time=fit.seconds,
        use_ratio=True,
    )


def record_of(result: Result) -> dict[str, Any]:
    """The record of how a result was made."""
    record = (getattr(result, "meta_data", None) or {}).get(RECORD)
    if not isinstance(record, dict) or "settings" not in record:
        raise ValueError("this needs a result of kerr_ringdown's analyze, scan, inject or event")
    return record


def request_of(record: Mapping[str, Any]) -> Request:
    """What a result was asked, but for its priors, which may have been the user's own code."""
    settings = record["settings"]
    # Only whether the sky was sampled matters to the problem.
    sky = {name: settings[name] for name in ("ra", "dec") if name in (settings["priors"] or ())}
    return Request.parse({**settings, **record.get("sources", {}), "priors": sky or None})


def _from_files(record: Mapping[str, Any]) -> Sequence[Segment]:
    """A result of version 1 holds no data, but the files that it names may be unchanged."""
    inputs = record.get("inputs", {})
    if inputs and all(os.path.isfile(each.get("path", "")) for each in inputs.values()):
        with suppress(ValueError, OSError):
            request = request_of(record)
            read = Recordings.read(request.data, request.target.t0, request.conditioning)
            now = read.provenance["inputs"]
            if all(
                now[d]["samples_sha256"] == each["samples_sha256"] for d, each in inputs.items()
            ):
                return read.observe(request).segments
    return []


def problem_of(result: Result) -> Problem | None:
    """The problem that a result solved, unless its data are lost."""
    record = record_of(result)
    segments = [_segment(*each) for each in record.get("segments", {}).items()]
    segments = segments or list(_from_files(record))
    return pose(segments, request_of(record)) if segments else None
