"""Arithmetic on named values. The text is never run as code."""

import ast
import operator
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

_TOKEN = re.compile(
    r"""\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?j?"""
    r"""|[^\W\d]\w*|`[^`]+`|'[^']*'|"[^"]*"|\*\*|[<>=!]=|\S)"""
)
_FUNCTIONS = {
    name: getattr(np, name)
    for name in (
        *("sqrt", "exp", "log", "log10", "abs", "sign", "sin", "cos", "tan", "tanh"),
        *("arcsin", "arccos", "arctan", "real", "imag", "angle"),
    )
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Or: np.logical_or, ast.And: np.logical_and, ast.Not: np.logical_not},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Add: operator.add, ast.Sub: operator.sub},
    **{ast.Mult: operator.mul, ast.Div: operator.truediv, ast.Pow: operator.pow},
    **{ast.UAdd: lambda value: value, ast.USub: lambda value: value * -1.0},
}
_SYNTAX = ("or", "and", "not", "<", "<=", ">", ">=", "==", "!=", "+", "-", "*", "/", "**", "(", ")")
_MAX_TOKENS = 400


def evaluate(text: str, lookup: Callable[[str], Any]) -> Any:
    """The value of an expression. `lookup` gives that of a name, or raises ValueError."""
    tokens = ["**" if token == "^" else token for token in _TOKEN.findall(text.replace("−", "-"))]

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(id=place):
                return _operand(tokens[int(place[1:])], lookup)
            case ast.UnaryOp(op=op, operand=operand):
                return _apply(op, value(operand))
            case ast.BinOp(op=op, left=left, right=right):
                return _apply(op, value(left), value(right))
            case ast.BoolOp(op=op, values=parts):
                return reduce(partial(_apply, op), map(value, parts))
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [*map(value, [left, *others])]
                return reduce(np.logical_and, map(_apply, ops, sides, sides[1:]))
            case ast.Call(func=ast.Name(id=place), args=[argument], keywords=[]):
                if (name := tokens[int(place[1:])]) not in _FUNCTIONS:
                    raise ValueError(f"{name} is none of the functions {', '.join(_FUNCTIONS)}")
                return _FUNCTIONS[name](_apply(ast.UAdd(), value(argument)))
        raise SyntaxError

    # Python's parser sees only the operators, and a numbered place for everything else.
    outline = (token if token in _SYNTAX else f"_{k}" for k, token in enumerate(tokens))
    try:
        if len(tokens) > _MAX_TOKENS:
            raise ValueError(f"it has more than {_MAX_TOKENS} parts")
        with np.errstate(all="ignore"):  # callers look for NaN in the rows that they keep
            return value(ast.parse(" ".join(outline), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = "equality is ==" if "=" in tokens else "an operator or bracket is missing or spare"
        cause = str(error) if isinstance(error, ValueError) else cause
        raise ValueError(f"cannot work out {text[:80]!r}: {cause}") from None


def _apply(op: ast.AST, *values: Any) -> Any:
    kinds = [np.asarray(each).dtype.kind for each in values]
    if isinstance(op, (ast.Or, ast.And, ast.Not)):
        if set(kinds) != {"b"}:
            raise ValueError("'and', 'or' and 'not' take comparisons, such as q < 8")
    elif "U" in kinds:
        if not (isinstance(op, (ast.Eq, ast.NotEq)) and set(kinds) == {"U"}):
            raise ValueError("text can only be compared with quoted text, by == or !=")
    else:  # a condition counts as 0 or 1
        values = tuple(v * 1.0 if kind == "b" else v for v, kind in zip(values, kinds, strict=True))
    return _OPERATORS[type(op)](*values)


def _operand(token: str, lookup: Callable[[str], Any]) -> Any:
    if re.match(r"\.?[0-9]", token):
        return np.complex128(token) if token.endswith("j") else np.float64(token)
    if len(token) > 1 and token[0] in "'\"`":
        return lookup(token[1:-1]) if token[0] == "`" else token[1:-1]
    try:
        return lookup(token)
    except ValueError:
        if token == "pi":
            return np.float64(np.pi)
        raise
