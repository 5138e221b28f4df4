"""The functions behind PyCBC's entry points, with the built-in ringdown's lengths and epochs."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pycbc.scheme import CPUScheme, mgr
from pycbc.types import Array, FrequencySeries, TimeSeries

from kerr_ringdown._checks import finite_array, flag
from kerr_ringdown.waveform.mode_set import ModeSet
from kerr_ringdown.waveform.sinusoids import Sinusoids, check_length

from .arguments import (
    Keywords,
    is_template,
    optional,
    read_modes,
    read_multipoles,
    read_plan,
    read_signal,
)

# The built-in ends a series where it has fallen by this factor, and stays below this frequency.
_FALL = 1000.0
_HIGHEST_FREQUENCY = 8192.0
_ZERO = np.float64(0)


def _ends(taper: Any) -> tuple[bool, bool]:
    """Whether a `taper` is of the start and of the end: True, or a name such as TAPER_START."""
    name = (taper.decode() if isinstance(taper, bytes) else str(taper)).lower()
    name = name.removeprefix("taper_")
    if name in ("start", "end", "startend"):
        return "start" in name, "end" in name
    return flag("taper", name), False


class _RungUp(TimeSeries):
    """A series whose start has had its `taper`.

    PyCBC's generators and injections hand any `taper` on to `taper_timeseries`, which would refuse
    True or False, and take "start" to mean the ringdown's loudest cycles.
    """

    def taper_timeseries(self, location: Any = None, *args: Any, **kwargs: Any) -> Any:
        return super().taper_timeseries("end", *args, **kwargs) if _ends(location)[1] else self


def _extent(keywords: Keywords, name: str) -> float:
    """A step or an end point, which is 0 where the default is wanted."""
    value = optional(keywords, name)
    if value < 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return value


def _longest_damping_time(omega: np.ndarray, remedy: str) -> float:
    slowest = min(omega.imag.tolist())
    if slowest <= 0:
        raise ValueError(f"a mode is undamped at this final_spin, and never ends; {remedy}")
    return 1 / slowest


def _last_frequency(omega: np.ndarray) -> float:
    """The frequency in Hz by which every mode's spectrum has fallen from its peak by `_FALL`."""
    tail = _FALL * omega.imag
    squared = tail**2 + omega.real**2 + tail * np.hypot(tail, 2 * omega.real)
    return math.sqrt(squared.max()) / (2 * math.pi)


def _default_step(omega: np.ndarray) -> float:
    """The built-in's, except that a nearly undamped mode gets three samples a cycle, not one."""
    rate = max(_last_frequency(omega), 3 * omega.real.max() / (2 * math.pi))
    return 1 / min(float(rate), 2 * _HIGHEST_FREQUENCY)


def _ring_up(signal: Sinusoids) -> Sinusoids:
    """The built-in's taper, run backwards in time from t = 0: ten times the damping."""
    return Sinusoids(signal.omega.real + 10j * signal.omega.imag, signal.weights.conj())


def _tapered(keywords: Keywords) -> bool:
    return "taper" in keywords and _ends(keywords["taper"])[0]


def _must_copy() -> bool:
    return not isinstance(mgr.state, CPUScheme)


def td_waveform(**keywords: Any) -> tuple[TimeSeries, ...]:
    """Return h₊ and h× for PyCBC's ``get_td_waveform``.

    Parameters
    ----------
    **keywords
        ``final_mass`` (detector-frame solar masses), ``final_spin``, each mode's amplitude and
        phase, ``delta_t`` (s), and the others that the manual's page on PyCBC lists.

    Examples
    --------
    >>> source = dict(final_mass=68, final_spin=0.69, amp220=0.9, phi220=0, distance=400)
    >>> h_plus, h_cross = td_waveform(**source, delta_t=1 / 4096, t_final=0.125)
    >>> len(h_plus)
    513
    """
    return time_series(keywords, *read_signal(keywords))


def time_series(keywords: Keywords, modes: ModeSet, signal: Sinusoids) -> tuple[TimeSeries, ...]:
    """Each of the signals, at the times that the keywords ask for."""
    step = _extent(keywords, "delta_t") or _default_step(signal.omega)
    end = _extent(keywords, "t_final")
    end = end or math.log(_FALL) * _longest_damping_time(signal.omega, "give t_final")
    check_length(end / step, "t_final / delta_t")
    count = int(end / step) + 1
    modes.warn_above(signal.omega, 0.5 / step)

    start = optional(keywords, "t_0")
    if not start and "taper" not in keywords:
        samples, epoch = signal.sample(step, count), _ZERO
    else:
        lead = _longest_damping_time(signal.omega, "drop taper") if _tapered(keywords) else 0.0
        check_length(count + (lead + max(start, 0)) / step, "taper or t_0")
        rising = round((lead + -lead % step) / step)
        count += int(lead / step) - rising
        # The detector-frame generator takes the epoch's absolute value, so zeros fill a delay.
        zeros = max(math.ceil(start / step) - rising, 0)
        epoch = np.float64(min(start - (zeros + rising) * step, 0))
        samples = np.zeros((len(signal.weights), zeros + rising + count))
        samples[:, zeros : zeros + rising] = _ring_up(signal).sample(step, rising + 1)[:, :0:-1]
        samples[:, zeros + rising :] = signal.sample(step, max(count, 1))[:, :count]
    series = _RungUp if "taper" in keywords else TimeSeries
    copy = _must_copy()
    return tuple([series(row, step, epoch, None, copy) for row in samples])


def _transform(
    keywords: Keywords, signal: Sinusoids, frequencies: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """The transform of what `td_waveform` gives for the same keywords."""
    out = signal.transform(frequencies, out)
    end = _extent(keywords, "t_final")
    if end and end * signal.omega.imag.min() < -math.log(np.finfo(float).eps):
        out -= signal.delayed(end).transform(frequencies) * np.exp(-2j * np.pi * end * frequencies)
    if _tapered(keywords):
        out += _ring_up(signal).transform(frequencies).conj()
    if start := optional(keywords, "t_0"):
        out *= np.exp(-2j * np.pi * start * frequencies)
    return out


def _final_frequency(keywords: Keywords, omega: np.ndarray) -> float:
    """The frequency in Hz at which the series of modes with these ω̃ ends."""
    return _extent(keywords, "f_final") or min(_last_frequency(omega), _HIGHEST_FREQUENCY)


def fd_waveform(**keywords: Any) -> tuple[FrequencySeries, ...]:
    """Return the transforms of h₊ and h×, in strain per Hz, for PyCBC's ``get_fd_waveform``.

    Parameters
    ----------
    **keywords
        As for `td_waveform`, with ``delta_f``, ``f_lower`` and ``f_final`` in Hz.

    Examples
    --------
    >>> source = dict(final_mass=68, final_spin=0.69, amp220=0.9, phi220=0, distance=400)
    >>> h_plus, h_cross = fd_waveform(**source, delta_f=1, f_final=1024)
    >>> len(h_plus)
    1025
    """
    return frequency_series(keywords, *read_signal(keywords))


def frequency_series(
    keywords: Keywords, modes: ModeSet, signal: Sinusoids
) -> tuple[FrequencySeries, ...]:
    """A signal's transforms, at the frequencies that the keywords ask for."""
    longest = _longest_damping_time(signal.omega, "use the time domain, with t_final")
    step = _extent(keywords, "delta_f") or 1 / (math.log(_FALL) * longest)
    lowest, highest = _extent(keywords, "f_lower"), _final_frequency(keywords, signal.omega)
    if lowest > highest:
        raise ValueError(f"f_lower = {lowest:g} Hz is above f_final = {highest:g} Hz")
    check_length(highest / step, "f_final / delta_f")
    modes.warn_above(signal.omega, highest)
    first, count = int(lowest / step), int(highest / step) + 1
    samples = np.empty((len(signal.weights), count), complex)
    samples[:, :first] = 0
    _transform(keywords, signal, np.arange(float(first), count) * step, samples[:, first:])
    return tuple([FrequencySeries(row, step, _ZERO, None, _must_copy()) for row in samples])


def fd_sequence(**keywords: Any) -> tuple[Array, Array]:
    """Return the transforms at any frequencies, for PyCBC's ``get_fd_waveform_sequence``.

    Parameters
    ----------
    **keywords
        As for `td_waveform`, with ``sample_points``, a PyCBC array in Hz.

    Examples
    --------
    >>> from pycbc.types import Array
    >>> source = dict(final_mass=68, final_spin=0.69, amp220=0.9, phi220=0, distance=400)
    >>> len(fd_sequence(**source, sample_points=Array([100.0, 251.0]))[0])
    2
    """
    frequencies = finite_array("sample_points", keywords["sample_points"].numpy())
    check_length(frequencies.size, "sample_points")
    plus, cross = _transform(keywords, read_signal(keywords)[1], frequencies)
    return Array(plus, copy=_must_copy()), Array(cross, copy=_must_copy())


def end_frequency(**keywords: Any) -> float:
    """Return the frequency in Hz at which `fd_waveform` ends.

    Parameters
    ----------
    **keywords
        As for `fd_waveform`. It needs no amplitudes.

    Examples
    --------
    >>> end_frequency(final_mass=68, final_spin=0.69)
    8192.0
    """
    return _final_frequency(keywords, read_modes(keywords, read_plan(keywords))[0])


def multipoles(series: Any, /, **keywords: Any) -> dict[tuple[int, int], tuple[Any, Any]]:
    """The real and imaginary part of each multipole, as a `series` of either domain."""
    keys, *source = read_multipoles(keywords)
    parts = series(keywords, *source)
    return {key: parts[2 * index : 2 * index + 2] for index, key in enumerate(keys)}


def template_duration(**keywords: Any) -> float | None:
    """Seconds, for a bank alone: given a length, PyCBC's changes of domain would loop for ever."""
    if not is_template(keywords):
        return None
    omega = read_modes(keywords, read_plan(keywords))[0]
    return math.log(_FALL) * _longest_damping_time(omega, "lower the spin")


# Without this list PyCBC demands f_lower and a step, which a ringdown has defaults for.
for _function in (td_waveform, fd_waveform, fd_sequence):
    _function.required = ["final_mass", "final_spin"]  # type: ignore[attr-defined]
