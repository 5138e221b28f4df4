"""The greedy searches of London and Fauchon-Jones, over any symbols and any action."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Generic, TypeVar

Symbol = TypeVar("Symbol", bound=Hashable)


class Action(Generic[Symbol]):
    """The paper's action: the error, or any score to minimise, of a list of symbols.

    A search tries every possible move. A subclass that can rank moves more cheaply than it can
    score them returns a short list from `additions` and `removals`.
    """

    def __call__(self, kept: Sequence[Symbol]) -> float:
        raise NotImplementedError

    def additions(self, kept: Sequence[Symbol], spare: Sequence[Symbol]) -> Iterable[Symbol]:
        """The spare symbols that are worth a trial."""
        return spare

    def removals(self, kept: Sequence[Symbol], loose: Sequence[Symbol]) -> Iterable[Symbol]:
        """The kept symbols whose removal is worth a trial."""
        return loose

    def visit(self, kept: Sequence[Symbol]) -> None:
        """Learn that the search has moved to `kept`."""


def without(symbols: Iterable[Symbol], others: Iterable[Symbol]) -> list[Symbol]:
    excluded = set(others)
    return [symbol for symbol in symbols if symbol not in excluded]


def _best(
    action: Callable[[Sequence[Symbol]], float], trials: Iterable[list[Symbol]]
) -> tuple[list[Symbol] | None, float]:
    """The trial of least finite error, if there is one."""
    winner, least = None, float("inf")
    for trial in trials:
        error = action(trial)
        if error < least:
            winner, least = trial, error
    return winner, least


def positive_greedy(
    symbols: Iterable[Symbol],
    action: Callable[[Sequence[Symbol]], float],
    *,
    kept: Iterable[Symbol] = (),
    tolerance: float = 0.0,
    patience: int = 0,
) -> tuple[list[Symbol], float]:
    """Add, one at a time, the symbol that lowers the error most (the paper's Algorithm 1).

    Parameters
    ----------
    symbols
        The candidates, of any hashable type.
    action
        Takes a list of symbols, which may be empty, and returns its error.
    kept
        Symbols to start from.
    tolerance
        A step counts only if it lowers the error by more than this.
    patience
        How many steps that do not count may be taken in a row, in search of one that does.

    Returns
    -------
    kept, error

    Examples
    --------
    >>> positive_greedy([1, 2, 5, 10], lambda coins: abs(13 - sum(coins)))
    ([10, 2, 1], 0)
    """
    moves = action if isinstance(action, Action) else Action[Symbol]()
    best = current = list(kept)
    spare = without(symbols, current)
    least = action(current)
    while spare and len(current) - len(best) <= patience:
        trial, error = _best(action, ([*current, new] for new in moves.additions(current, spare)))
        if trial is None:
            break
        current = trial
        spare.remove(trial[-1])
        if error < least - tolerance:
            best, least = trial, error
            moves.visit(best)
    return best, least


def negative_greedy(
    symbols: Iterable[Symbol],
    action: Callable[[Sequence[Symbol]], float],
    *,
    forced: Iterable[Symbol] = (),
    tolerance: float = 0.0,
) -> tuple[list[Symbol], float]:
    """Remove, one at a time, the symbol that is missed least.

    Parameters
    ----------
    symbols
        The symbols to start from.
    action
        Takes a list of symbols, which may be empty, and returns its error.
    forced
        Symbols that stay.
    tolerance
        How far the error may rise above the least that was met.

    Returns
    -------
    kept, error

    Examples
    --------
    >>> negative_greedy([1, 2, 5, 10], lambda coins: abs(13 - sum(coins)))
    ([1, 2, 10], 0)
    """
    moves = action if isinstance(action, Action) else Action[Symbol]()
    kept = list(symbols)
    loose = without(kept, forced)
    least = last = action(kept)
    while loose:
        trial, error = _best(action, (without(kept, [old]) for old in moves.removals(kept, loose)))
        if trial is None or error > least + tolerance:
            break
        loose = without(loose, without(kept, trial))
        kept, last, least = trial, error, min(error, least)
        moves.visit(kept)
    return kept, last
