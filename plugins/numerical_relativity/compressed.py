"""SXS's compressed format: "rotating paired diff (or xor) multishuffle bzip2".

The format is that of the `sxs` package, github.com/sxs-collaboration/sxs. One bzip2 stream holds
the times, the multipoles in a co-rotating frame, and the logarithm of that frame's quaternion.
Each is stored as the change from one time to the next, with the bits of like significance gathered.
"""

import bz2
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from kerr_ringdown.multipoles.data import Index

from .simulation import Series

_FORMAT = re.compile(r"rp([dx])mb?|rotating_paired_([dx])(?:iff|or)_multishuffle_bzip2")


def _unshuffled(stream: np.ndarray, widths: Sequence[int]) -> np.ndarray:
    """64-bit words from bytes that hold one field of every word, then the next, lowest first."""
    count = stream.size // 8
    words, shift = np.zeros(count, np.uint64), 0
    for width in reversed(widths):
        first, skipped = divmod(shift * count, 8)
        bits = np.unpackbits(stream[first : first + width * count // 8 + 2], bitorder="little")
        field = bits[skipped : skipped + width * count].reshape(count, width)
        for place, byte in enumerate(np.packbits(field, axis=1, bitorder="little").T):
            words |= byte.astype(np.uint64) << np.uint64(shift + 8 * place)
        shift += width
    return words


def _restored(changes: np.ndarray, xor: bool) -> np.ndarray:
    """Floats from their changes along the last axis."""
    if xor:
        return np.bitwise_xor.accumulate(changes, axis=-1).view(float)
    return np.subtract.accumulate(changes.view(float), axis=-1)


def _rotated(values: np.ndarray, log_frame: np.ndarray) -> np.ndarray:
    """Multipoles of one l, of shape (m, times), turned by the quaternions exp(`log_frame`)."""
    half_angle = np.linalg.norm(log_frame, axis=0)
    w, (x, y, z) = np.cos(half_angle), log_frame * np.sinc(half_angle / math.pi)
    total, difference = np.arctan2(z, w), np.arctan2(-x, y)
    beta = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    l = len(values) // 2
    m = np.arange(-l, l + 1)[:, None]
    raising = np.diag(np.sqrt(l * (l + 1) - m[:-1, 0] * m[1:, 0]), -1)
    # Wigner's D = exp(-iαJz)·exp(-iβJy)·exp(-iγJz). The eigenvalues of Jy are the m, ascending.
    axes = np.linalg.eigh((raising - raising.T) / 2j)[1]
    values = axes.conj().T @ (np.exp(-1j * m * (total - difference)) * values)
    return np.exp(-1j * m * (total + difference)) * (axes @ (np.exp(-1j * m * beta) * values))


def read_compressed(group: Any, name: str, source: str) -> dict[Index, Series]:
    """The multipoles of an HDF5 group in the format of this `name`, in the inertial frame."""
    form = _FORMAT.fullmatch(name.lower())
    keys = ("n_times", "ell_min", "ell_max", "shuffle_widths")
    if not form or "data" not in group or not all(key in group.attrs for key in keys):
        raise ValueError(f"{source} holds no multipoles in a known form of SXS's format {name}")
    count, lowest, highest, widths = (group.attrs[key].tolist() for key in keys)
    rows = 2 * ((highest + 1) ** 2 - lowest**2)
    try:
        stream = np.frombuffer(bz2.decompress(group["data"][()].tobytes()), np.uint8)
    except (OSError, ValueError) as error:
        raise ValueError(f"{source} is damaged: {error}") from None
    if stream.size != 8 * count * (1 + rows + 3) or sum(widths) != 64:
        raise ValueError(f"{source} is damaged: its size does not match its attributes")
    times, parts, frame = (
        _unshuffled(section, widths).reshape(-1, count)
        for section in np.split(stream, [8 * count, 8 * count * (1 + rows)])
    )
    xor = "x" in form.groups()
    times, parts, frame = _restored(times[0], True), _restored(parts, xor), _restored(frame, xor)
    found: dict[Index, Series] = {}
    for l in range(max(lowest, 2), highest + 1):
        own = parts[2 * (l**2 - lowest**2) : 2 * ((l + 1) ** 2 - lowest**2)]
        values = own[::2] + 1j * own[1::2]  # (m, times)
        # Each +m holds (h[m] + conj h[-m])/√2, and each -m the difference.
        sums, differences = values[l + 1 :] / math.sqrt(2), values[l - 1 :: -1] / math.sqrt(2)
        values[l + 1 :], values[l - 1 :: -1] = sums + differences, (sums - differences).conj()
        found |= {(l, m): (times, h) for m, h in enumerate(_rotated(values, frame), -l)}
    return found
