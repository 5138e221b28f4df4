"""The stored form of the learned fits, and its reader. docs/accuracy.md describes the format."""

from __future__ import annotations

import json
import os
from typing import Any, NamedTuple

import numpy as np

FORMAT_VERSION = 1
FOLDER = os.path.join(os.path.dirname(__file__), "data")
INDEX_FILE = "index.json"
COEFFICIENT_FILE = "coefficients.npy"
DTYPE = "<c16"
_SIZE = 16


class Family(NamedTuple):
    """ω̃ and σ of one mode, as rational functions of x = (2/π)·arcsin j on a few pieces.

    Piece k covers `edges[k]` to `edges[k + 1]`. Its columns are Chebyshev series on that interval:
    the denominator, the numerator of ω̃, then the numerator of σ for each of `lbars`. A mode is
    `zero_damped` if ω̃ = m/2 at j = 1.
    """

    edges: tuple[float, ...]
    pieces: tuple[np.ndarray, ...]
    lbars: tuple[int, ...]
    zero_damped: bool


def key(l: int, m: int, n: int) -> str:
    return f"{l}{m}{n}"


class Store:
    """A folder of fits. Only the coefficients of the modes that are read leave the disk."""

    def __init__(self, folder: str = FOLDER) -> None:
        with open(os.path.join(folder, INDEX_FILE), encoding="utf-8") as stream:
            try:
                index = json.load(stream)
                version = index["version"]
            except (ValueError, LookupError, TypeError):
                raise ValueError(f"{stream.name} is not an index of learned fits") from None
        if version != FORMAT_VERSION:
            raise ValueError(
                f"the fits in {folder} have format version {version}, "
                f"but this release reads version {FORMAT_VERSION}"
            )
        self.modes: dict[str, Any] = index["modes"]
        self._path = os.path.join(folder, COEFFICIENT_FILE)
        # Bytes 8 and 9 of a .npy file give the length of the rest of its header.
        with open(self._path, "rb") as binary:
            self._offset = 10 + int.from_bytes(binary.read(10)[8:], "little")
        if os.path.getsize(self._path) != self._offset + _SIZE * index["coefficients"]:
            raise ValueError(f"{self._path} is cut short, or belongs to another {INDEX_FILE}")

    def read(self, l: int, m: int, n: int) -> Family:
        """The family of one mode with m ≥ 0."""
        entry = self.modes[key(l, m, n)]
        count, offset = sum(map(sum, entry["lengths"])), self._offset + _SIZE * entry["start"]
        coefficients = np.fromfile(self._path, DTYPE, count, offset=offset)
        position, pieces = 0, []
        for lengths in entry["lengths"]:
            piece = np.zeros((max(lengths), len(lengths)), complex)
            for column, length in enumerate(lengths):
                piece[:length, column] = coefficients[position : position + length]
                position += length
            pieces.append(piece)
        edges, lbars = tuple(entry["edges"]), tuple(entry["lbars"])
        return Family(edges, tuple(pieces), lbars, entry["zero_damped"])


def reflect(family: Family, l: int) -> Family:
    """Return the family of -m: ω̃(-j), and (-1)^(l + l̄)·σ(-j)."""
    signs = (-1.0) ** np.array([0, 0, *(l + lbar for lbar in family.lbars)])
    pieces = (piece * signs * (-1.0) ** np.arange(len(piece))[:, None] for piece in family.pieces)
    return family._replace(
        edges=tuple(-edge for edge in reversed(family.edges)), pieces=tuple(pieces)[::-1]
    )
