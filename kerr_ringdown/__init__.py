"""Kerr ringdown: quasi-normal modes, waveforms, and the greedy learners behind their fits."""

from importlib import import_module as _import_module

__version__ = "0.1.0"

# Each name loads its module on first use, so a frequency does not pay for the learners.
_HOMES: dict[str, str] = {}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_import_module(_HOMES[name], __name__), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
