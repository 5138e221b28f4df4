"""The text of a settings file."""

from . import read_text as read_bytes

__all__ = ["decode", "read_bytes"]


def decode(text: str, source: str) -> str:
    return text
