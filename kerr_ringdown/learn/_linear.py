"""Linear least squares as a greedy action (the paper's Algorithm 3), on a triangular factor."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ._design import Criterion, is_final
from ._greedy import Action, negative_greedy, positive_greedy, without

# A unit column that lies this near to the span of others adds nothing but round-off.
DEPENDENT = 1e-13
# Smaller changes of a log-likelihood mean nothing, and round-off could make them cycle.
PROGRESS = 0.01


def norms(matrix: np.ndarray) -> np.ndarray:
    """The norm of each column, with 1 in place of 0 so that it can divide."""
    squares = np.einsum("ij,ij->j", matrix.conj(), matrix).real
    return np.sqrt(np.where(squares > 0, squares, 1.0))


def _upper(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def triangle(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """The square factor R of a tall matrix that is given in blocks of rows."""
    # Merging factors of equal rank keeps round-off from growing with the number of blocks.
    stack: list[tuple[int, np.ndarray]] = []
    for block in blocks:
        rank, factor = 0, _upper(block)
        while stack and stack[-1][0] == rank:
            rank, factor = rank + 1, _upper(np.vstack([stack.pop()[1], factor]))
        stack.append((rank, factor))
    if len(stack) > 1:
        factor = _upper(np.vstack([factor for _, factor in stack]))
    missing = factor.shape[1] - factor.shape[0]
    return np.pad(factor, ((0, missing), (0, 0))) if missing else factor


def rough_triangle(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """Like `triangle`, several times faster, but blind to differences below 1e-6 of a column."""
    gram = sum(block.conj().T @ block for block in blocks)
    scale = np.sqrt(np.diagonal(gram).real)
    scale[scale == 0] = 1
    ridge = 4 * len(scale) * np.finfo(float).eps * np.eye(len(scale))
    return np.linalg.cholesky(gram / scale / scale[:, None] + ridge).conj().T * scale


def with_target_column(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The matrix and its target in one array, which stays real if the matrix is."""
    if np.iscomplexobj(target) and not np.iscomplexobj(matrix):
        return np.vstack([matrix.T, target.real, target.imag]).T
    return np.vstack([matrix.T, target]).T


def split_target_column(factor: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the target, from the factor of what `with_target_column` joined."""
    target = factor[:, width]
    if factor.shape[1] == width + 2:
        target = target + 1j * factor[:, width + 1]
    return factor[:, :width], target


class Selection(NamedTuple):
    """The outcome of a search, with the number of terms and the error after each of its steps."""

    kept: list[int]
    score: float
    trail: list[tuple[int, float]]


class LinearAction(Action[int]):
    """Scores subsets of the columns of one least-squares problem.

    `factor` is the triangle of the columns and their target, so no step depends on the number
    of samples. One rank-one update and one matrix product rank all the moves of a step.
    """

    def __init__(self, factor: np.ndarray, symbols: Sequence[int], criterion: Criterion) -> None:
        matrix, self._target = split_target_column(factor, len(symbols))
        self.symbols = list(symbols)
        self.criterion = criterion
        self._trail: list[tuple[int, float]] = []
        self._place = np.zeros(max(symbols, default=0) + 1, dtype=int)
        self._place[self.symbols] = np.arange(len(symbols))
        self._norms = norms(matrix)
        self._matrix = matrix / self._norms
        # Of two columns that serve equally, the one of lower degree must win.
        self._preference = 1 - 1e-10 * np.linspace(1e-3, 1, len(symbols))
        self._handicaps = criterion.handicap ** (np.array(self.symbols, dtype=int) % 2)
        self._tails = np.sqrt(np.cumsum(np.abs(self._target[::-1]) ** 2)[::-1])
        self._scores: dict[frozenset[int], tuple[float, float]] = {}
        self._grown: list[int] | None = None
        self._shrunk: list[int] | None = None
        self._inverse: np.ndarray = np.empty((0, 0))
        self._solution: np.ndarray = np.empty(0)
        self._error = 0.0

    def dense_error(self, count: int) -> float:
        """The error with all of the first `count` symbols."""
        return float(self._tails[count])

    def error(self, kept: Sequence[int]) -> float:
        self(kept)
        return self._scores[frozenset(kept)][1]

    def coefficients(self, kept: Sequence[int]) -> np.ndarray:
        """The least-squares coefficients, in the order of `kept`."""
        self._invert(kept)
        return self._solution / self._norms[self._place[list(kept)]]

    def __call__(self, kept: Sequence[int]) -> float:
        key = frozenset(kept)
        if key not in self._scores:
            if list(kept[:-1]) == self._grown:
                self._project(kept)
                error = float(np.linalg.norm(self._residual))
            else:
                self._invert(kept)
                error = self._error
            magnitude = 1.0
            if error < self.criterion.worst_round_off:
                self._invert(kept)
                magnitude = float(np.abs(self._solution).sum() + self._tails[0])
            below = sum(symbol % 2 for symbol in kept)
            self._scores[key] = self.criterion.score(error, len(kept), below, magnitude), error
        return self._scores[key][0]

    def visit(self, kept: Sequence[int]) -> None:
        self._trail.append((len(kept), self.error(kept)))

    def additions(self, kept: Sequence[int], spare: Sequence[int]) -> list[int]:
        if is_final(self(kept)) or len(kept) >= self.criterion.samples - 1:
            return []
        self._project(kept)
        places = self._place[list(spare)]
        rest = self._rest[: places.max() + 1]
        squares = np.einsum("ij,ij->i", rest.conj(), rest).real[places]
        overlaps = np.abs(_times(rest, self._residual.conj()))[places]
        gains = overlaps**2 / np.where(squares > DEPENDENT**2, squares, np.inf)
        left = np.vdot(self._residual, self._residual).real - gains * self._preference[places]
        best = int(np.argmin(np.where(gains > 0, left * self._handicaps[places], np.inf)))
        return [spare[best]] if gains[best] > 0 else []

    def losses(self, kept: Sequence[int]) -> np.ndarray:
        """The squared error without each kept symbol, less the handicap that it takes along."""
        self._invert(kept)
        squares = np.einsum("ij,ij->i", self._inverse.conj(), self._inverse).real
        errors = self._error**2 + np.abs(self._solution) ** 2 / squares
        return errors / self._handicaps[self._place[list(kept)]]

    def removals(self, kept: Sequence[int], loose: Sequence[int]) -> list[int]:
        losses = self.losses(kept)
        if len(loose) < len(kept):
            losses[~np.isin(kept, loose)] = np.inf
        return [kept[int(np.argmin(losses))]]

    def exchanged(self, kept: list[int], forced: Sequence[int], count: int) -> list[int]:
        """`kept` after the best exchange for one of the first `count` symbols; [] if none helps."""
        loose, spare = without(kept, forced), without(self.symbols[:count], kept)
        if not loose or not spare or self.error(kept) < self.criterion.worst_round_off:
            return []
        span, factor = np.linalg.qr(self._matrix[:, self._place[list(kept)]])
        # Column j is the direction that only the kept symbol j provides.
        own = span @ np.linalg.inv(regular(factor))[[*map(kept.index, loose)]].conj().T
        own /= norms(own)
        columns = self._matrix[:, self._place[list(spare)]]
        rest = columns - span @ (span.conj().T @ columns)
        residual = self._target - span @ (span.conj().T @ self._target)
        alpha, beta = own.conj().T @ columns, (own.conj().T @ self._target)[:, None]
        squares = (np.abs(rest) ** 2).sum(axis=0) + np.abs(alpha) ** 2
        overlaps = np.abs(residual @ rest.conj() + alpha.conj() * beta)
        gains = overlaps**2 / np.where(squares > DEPENDENT**2, squares, np.inf) - np.abs(beta) ** 2
        change = (1 - gains / self.error(kept) ** 2) * self._handicaps[self._place[list(spare)]]
        change /= self._handicaps[self._place[list(loose)], None]
        old, new = divmod(int(np.argmin(change)), len(spare))
        return [*without(kept, [loose[old]]), spare[new]] if change[old, new] < 1 else []

    def select(self, count: int, start: Sequence[int], forced: Sequence[int]) -> Selection:
        """Alternate both greedy searches and single exchanges, among the first `count` symbols."""
        self._trail = []
        # With fewer samples than terms there is no dense fit to fall back on, so look further.
        patience = 3 if count < self.criterion.samples else self.criterion.samples // 2
        best, least, pruned = list(start), np.inf, True
        while pruned:
            grown, _ = positive_greedy(self.symbols[:count], self, kept=best, patience=patience)
            kept, score = negative_greedy(grown, self, forced=forced)
            pruned = len(kept) < len(grown)
            while (trial := self.exchanged(kept, forced, count)) and self(trial) < score - PROGRESS:
                kept, score, pruned = trial, self(trial), True
                self.visit(kept)
            if score > least - PROGRESS:
                break
            best, least = kept, score
        return Selection(best, least, self._trail)

    def search(self, count: int, start: Sequence[int], forced: Sequence[int]) -> Selection:
        """Like `select`, with a second start unless the first gives a plainly sparse answer."""
        first = self.select(count, start, forced)
        error, size = self.error(first.kept), len(first.kept)
        if count >= self.criterion.samples:
            second = self.select(count, forced, forced) if list(start) != list(forced) else first
        elif count > 50 and (
            error < self.criterion.worst_round_off
            or (8 * size <= count and not self.promises_more(first.kept, count))
        ):
            return first
        else:
            independent = np.abs(np.diagonal(self._matrix)) > DEPENDENT
            dense = {*forced, *itertools.compress(self.symbols[:count], independent)}
            self._trail = []
            pruned, _ = negative_greedy(sorted(dense), self, forced=forced)
            trail = self._trail
            second = self.select(count, pruned, forced)
            second = second._replace(trail=trail + second.trail)
        return second if second.score < first.score - 1e-4 else first

    def promises_more(self, kept: Sequence[int], count: int) -> bool:
        """Whether all of the first `count` symbols would do better than `kept`, beyond chance."""
        smaller = self.dense_error(count)
        return self.criterion.is_significant(self.error(kept), smaller, count - len(kept), count)

    def _project(self, kept: Sequence[int]) -> None:
        """Take the kept columns out of all columns and the target (modified Gram-Schmidt)."""
        if self._grown is None or list(kept[: len(self._grown)]) != self._grown:
            self._rest, self._residual = self._matrix.T.copy(), self._target.copy()
            self._grown = list(kept)
            if kept:
                span = np.linalg.qr(self._matrix[:, self._place[self._grown]])[0]
                for _ in range(2):
                    self._rest -= (self._rest @ span.conj()) @ span.T
                    self._residual -= span @ (self._residual @ span.conj())
        for symbol in kept[len(self._grown) :]:
            column = self._rest[self._place[symbol]]
            unit = column / np.linalg.norm(column)
            self._rest -= (self._rest @ unit.conj())[:, None] * unit
            self._residual -= np.vdot(unit, self._residual) * unit
            self._grown.append(symbol)

    def _invert(self, kept: Sequence[int]) -> None:
        """Hold the solution for `kept`, and a square root of its covariance."""
        kept, known = list(kept), self._shrunk
        if kept == known:
            return
        self._shrunk = kept
        # Updates lose digits as the matrix shrinks, so it is rebuilt whenever it has halved.
        if known and len(known) == len(kept) + 1 and 2 * len(kept) > self._inverse.shape[1]:
            gone = next((i for i, s in enumerate(kept) if s != known[i]), len(kept))
            if kept[gone:] == known[gone + 1 :]:
                length = np.linalg.norm(self._inverse[gone])
                unit, step = self._inverse[gone] / length, self._solution[gone] / length
                others = np.arange(len(known)) != gone
                self._inverse = self._inverse[others]
                shares = self._inverse @ unit.conj()
                self._inverse -= shares[:, None] * unit
                self._solution = self._solution[others] - shares * step
                self._error = float(np.hypot(self._error, abs(step)))
                return
        size = len(kept)
        joined = with_target_column(self._matrix[:, self._place[kept]], self._target)
        factor, target = split_target_column(_upper(joined), size)
        factor = regular(factor[:size])
        self._inverse = np.linalg.inv(factor)
        self._solution = np.linalg.solve(factor, target[:size])
        self._error = float(np.linalg.norm(target[size:]))


def regular(factor: np.ndarray) -> np.ndarray:
    """A triangle of unit columns, with its diagonal lifted off zero."""
    small = np.abs(np.diagonal(factor)) < 1e-17
    return np.where(np.diag(small), 1e-17, factor) if small.any() else factor


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A product that does not copy a real matrix to make it complex."""
    if np.iscomplexobj(vector) and not np.iscomplexobj(matrix):
        return matrix @ vector.real + 1j * (matrix @ vector.imag)
    return matrix @ vector
