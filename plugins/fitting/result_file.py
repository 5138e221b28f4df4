"""A result's file: bilby's JSON, written quickly, and read without running what it names."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kerr_ringdown._files import free_folder, write_whole

from ..bilby_json import plain_meta_data, read_json, stored_prior
from ..cautions import Caution
from .request import with_earlier_values
from .results import FORMAT_VERSION, RECORD

if TYPE_CHECKING:
    from bilby.core.result import Result

RESULT_FILE, CAMPAIGN_FILE, REQUEST_FILE = "result.json", "campaign.json", "request.ini"
_PLOTS = ("mass_spin.png", "amplitudes.png", "waveform.png", "spectrum.png", "deviations.png")
_PLAIN_ENTRIES = (
    *("label", "outdir", "sampler", "sampler_kwargs", "version", "meta_data", "use_ratio"),
    *("log_evidence", "log_evidence_err", "log_noise_evidence", "log_bayes_factor"),
    *("information_gain", "num_likelihood_evaluations", "injection_parameters"),
    *("search_parameter_keys", "fixed_parameter_keys", "constraint_parameter_keys"),
    *("parameter_labels", "parameter_labels_with_unit"),
)


# Before version 3 a result stored its cautions only as sentences, which began so.
_EARLIER_CAUTIONS = {
    "degenerate": r"(.+) are not measured",
    "unmeasured": r"(\w+) is not measured",
    "bound": r"the posterior of (\w+) presses",
    "misfit": r"(\w+)'s whitened residual",
    "nyquist": r"the mode (\w+) is above",
    "unconverged": r"the integration has not converged()",
    "no signal": r"no signal is found()",
    "too faint": r"the prior allows only signals too faint()",
    "growing": r"the signal still grows()",
    "short": r"the segment of .* is too short()",
}


def _earlier_caution(text: str) -> Caution:
    for kind, pattern in _EARLIER_CAUTIONS.items():
        if match := re.match(pattern, text):
            return Caution(kind, tuple(re.findall(r"\b(?!and\b)\w+", match[1])), {"text": text})
    return Caution.note(text)


def check_version(path: str | os.PathLike[str], version: Any, newest: int) -> None:
    """Refuse a file of a format that this release does not know."""
    if str(version) not in map(str, range(1, newest + 1)):
        raise ValueError(
            f"{path} has the format version {version}, and this release reads up to {newest}"
        )


def check_outdir(outdir: str | os.PathLike[str], *others: str) -> Path:
    """Refuse a folder that cannot take a result without loss, before any work is done."""
    return free_folder(outdir, (RESULT_FILE, CAMPAIGN_FILE, REQUEST_FILE, *_PLOTS, *others))


def content_of(result: Result, precision: Any = float) -> dict[str, Any]:
    """The entries of its file. bilby's writer is slower than the analysis, and may pickle.

    Single `precision` halves the file. Fixed values and logarithms keep theirs.
    """
    exact = ("log_", *result.fixed_parameter_keys)
    columns = {
        name: np.array(column, float if name.startswith(exact) else precision)
        for name, column in result.posterior.items()
    }
    return {
        **{name: getattr(result, name) for name in _PLAIN_ENTRIES},
        "priors": result.priors._get_json_dict(),
        "sampling_time": result.sampling_time.total_seconds(),
        "samples": {"__array__": True, "content": np.ascontiguousarray(result.samples, precision)},
        "posterior": {"__dataframe__": True, "content": columns},
    }


def encoded(content: Mapping[str, Any]) -> bytes:
    """Those entries as JSON."""
    import orjson

    def text(name: str, value: Any) -> bytes:
        # orjson is twenty times quicker over the samples, but would write an infinity as null.
        if name in ("samples", "posterior"):
            quick = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
            if b"null" not in quick:
                return quick
        return json.dumps(value, default=np.ndarray.tolist).encode()

    entries = (b'"%s": %s' % (name.encode(), text(name, v)) for name, v in content.items())
    return b"{%s}" % b", ".join(entries)


def save_result(result: Result, folder: Path) -> None:
    """Write `RESULT_FILE`, whole or not at all, and never over another file."""
    folder.mkdir(parents=True, exist_ok=True)
    result.outdir = str(folder)
    write_whole(folder / RESULT_FILE, encoded(content_of(result)))
    # The name that bilby makes of an outdir and a label. Not every file system has links.
    with suppress(OSError):
        (folder / f"{result.label}_result.json").symlink_to(RESULT_FILE)


def read_content(path: Path, content: Any = None) -> dict[str, Any]:
    """The JSON values of a result of any release, brought up to date. They may be read already."""
    try:
        content = content or read_json(path)
        record = plain_meta_data(content)[RECORD]
        version, record["settings"] = (
            record["format_version"],
            with_earlier_values(record["settings"]),
        )
        if "cautions" not in record:
            record["cautions"] = [_earlier_caution(text)._asdict() for text in record["warnings"]]
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is not a whole result of kerr-ringdown") from None
    check_version(path, version, FORMAT_VERSION)
    return content


def read_result(path: Path, content: Any = None) -> Result:
    """Open a result. bilby's reader would import and call whatever the file names."""
    import pandas
    from bilby.core.prior import PriorDict
    from bilby.core.result import Result

    from ..bilby.priors import OrderedPriorDict

    content = read_content(path, content)
    try:
        stored, posterior = content.pop("priors"), content.pop("posterior")["content"]
        kind = OrderedPriorDict if stored["__name__"] == OrderedPriorDict.__name__ else PriorDict
        content |= {
            "priors": kind(
                {k: stored_prior(v) for k, v in stored.items() if not k.startswith("__")}
            ),
            "posterior": pandas.DataFrame(posterior),
            "samples": np.transpose([posterior[k] for k in content["search_parameter_keys"]]),
            "outdir": str(path.parent),
        }
        return Result(**content)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a whole result of kerr-ringdown ({error})") from None
