"""A model as text, LaTeX, Python or C. A user's names never become code, only labels of it."""

import keyword
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from ._basis import Exponents
from ._formula import Formula

_GREEK = re.compile(
    "alpha|beta|epsilon|zeta|eta|iota|kappa|mu|nu|rho|tau|chi|"
    "[Gg]amma|[Dd]elta|[Tt]heta|[Ll]ambda|[Xx]i|[Pp]i|[Ss]igma|[Pp]hi|[Pp]si|[Oo]mega"
)
_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
}
_NEW_LINE = "\n" + 8 * " "
_C_WORDS = re.compile(
    "auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|"
    "inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|"
    "union|unsigned|void|volatile|while|asm|typeof|bool|true|false|complex|imaginary|I|main"
)


def _sum_of_terms(
    series: Mapping[Exponents, complex],
    number: Callable[[complex], str],
    factor: Callable[[int, int], str],
    times: str,
    gap: str = " ",
) -> str:
    """Join terms, given how to write a number and a variable's polynomial of some degree."""
    text = ""
    for exponents, coefficient in series.items():
        negative = bool(not coefficient.imag and coefficient.real < 0)
        size = number(-coefficient if negative else coefficient)
        factors = [factor(variable, power) for variable, power in enumerate(exponents) if power]
        term = times.join(factors if size == "1" and factors else [size, *factors])
        text += f"{gap}{'+-'[negative]} {term}" if text else "-" * negative + term
    return text


def _is_polynomial(model: Formula) -> bool:
    return model.basis_denominator == {(0,) * len(model.names): 1}


def as_equation(model: Formula, digits: int, latex: bool) -> str:
    """One line in the user's names, as text or for LaTeX's math mode."""
    basis, symbol = model.basis, latex_symbol if latex else _quoted

    def real_number(value: float) -> str:
        mantissa, _, exponent = (text := f"{value:.{digits}g}").partition("e")
        return rf"{mantissa} \times 10^{{{int(exponent)}}}" if latex and exponent else text

    def number(value: complex) -> str:
        # A part that lies well beyond the last digit shown of the other is left out.
        least = abs(value) * 10.0 ** -(digits + 2)
        real = real_number(value.real if abs(value.real) > least else 0.0)
        if abs(value.imag) <= least:
            return real
        form = r"({} {} {}\,i)" if latex else "({}{}{}j)"
        return form.format(real, "+-"[value.imag < 0], real_number(abs(value.imag)))

    def factor(variable: int, power: int) -> str:
        name = _shifted(symbol(model.names[variable]), basis.origin[variable])
        scale = basis.scale[variable]
        index = f"{{{power}}}" if latex else power
        if basis.kind == "chebyshev":
            return f"T{'_' * latex}{index}({name}{'' if scale == 1 else '/' + _exact(scale)})"
        return name if power == 1 else f"{name}^{index}"

    sides = model.basis_numerator, model.basis_denominator
    if basis.kind == "monomial":  # powers are shown of x - origin, with no scale
        sides = replace(basis, origin=(0.0,) * len(model.names)).ratio(*sides)
    top, bottom = (_sum_of_terms(side, number, factor, r"\," if latex else "*") for side in sides)
    if latex and not _is_polynomial(model):
        top = rf"\frac{{{top}}}{{{bottom}}}"
    elif not _is_polynomial(model):
        top = f"({top})" if len(sides[0]) > 1 else top
        top += f" / ({bottom})" if len(sides[1]) > 1 or "*" in bottom else f" / {bottom}"
    return f"{symbol(model.target)} = {top}"


def _exact(value: float) -> str:
    return repr(value).removesuffix(".0")


def _shifted(name: str, origin: float, number: Callable[[float], str] = _exact) -> str:
    return f"({name} {'-+'[origin < 0]} {number(abs(origin))})" if origin else name


def _quoted(name: str) -> str:
    """A name that could be taken for arithmetic goes in quotes."""
    return name if name.isidentifier() else repr(name)


def latex_symbol(name: str, font: str = "textrm") -> str:
    """A name as a symbol, or else as upright text."""
    match = re.fullmatch(r"([A-Za-z]+)(?:_?([0-9]+)|_([A-Za-z0-9]+))?", name)
    if match and (len(match[1]) == 1 or _GREEK.fullmatch(match[1])):
        stem = match[1] if len(match[1]) == 1 else "\\" + match[1]
        index = match[2] or (match[3] and rf"\mathrm{{{match[3]}}}")
        return f"{stem}_{{{index}}}" if index else stem
    letters = (_LATEX_ESCAPES.get(c, c) if c.isprintable() else " " for c in name)
    return rf"\{font}{{{''.join(letters)}}}"


def as_python(model: Formula, name: str) -> str:
    """A function whose arguments carry the user's names where Python allows them."""
    if not isinstance(name, str) or not _is_plain(name) or keyword.iskeyword(name):
        raise ValueError(f"{name!r} is not a valid name for a Python function")
    arguments = list(model.names)
    if not all(_is_plain(label) and not keyword.iskeyword(label) for label in arguments):
        arguments = [f"x{i}" for i in range(len(arguments))]
    steps, result = _steps(model, arguments, lambda z: f"({z.real!r} + {z.imag!r}j)")
    # A variable that the formula lacks must still set the shape of an array result.
    unused = "".join(f" + 0 * {a}" for a in _unused(model, arguments))
    lines = [
        f"def {name}({', '.join(arguments)}):",
        f"    # {model.target!a} of {', '.join(map(ascii, model.names))}",
        *(f"    {local} = {value}" for local, value in steps),
        f"    return {result}{unused}",
    ]
    return "\n".join(lines) + "\n"


def as_c(model: Formula, name: str) -> str:
    """A function of doubles x0, x1, ..., since any other name might be some header's macro."""
    if not isinstance(name, str) or not _is_plain(name) or _C_WORDS.fullmatch(name):
        raise ValueError(f"{name!r} is not a valid name for a C function")
    arguments = [f"x{i}" for i in range(len(model.names))]
    steps, result = _steps(model, arguments, lambda z: f"({z.real!r} + {z.imag!r} * I)")
    coefficients = [*model.basis_numerator.values(), *model.basis_denominator.values()]
    is_complex = any(isinstance(value, complex) for value in coefficients)
    labels = ", ".join(f"{a}: {_comment(n)}" for a, n in zip(arguments, model.names, strict=True))
    lines = [
        *(["#include <complex.h>", ""] if is_complex else []),
        f"/* {_comment(model.target)} of {labels} */",
        f"double {'complex ' * is_complex}{name}({', '.join(f'double {a}' for a in arguments)})",
        "{",
        *(f"    (void){a};" for a in _unused(model, arguments)),
        *(f"    const double {local} = {value};" for local, value in steps),
        f"    return {result};",
        "}",
    ]
    return "\n".join(lines) + "\n"


def _steps(
    model: Formula, arguments: list[str], complex_number: Callable[[complex], str]
) -> tuple[list[tuple[str, str]], str]:
    """Assignments of each variable's polynomials, and the result, in syntax that both share."""
    basis, sides = model.basis, (model.basis_numerator, model.basis_denominator)

    def local(variable: int, power: int) -> str:
        return f"_u{variable}_{power}"

    steps = []
    for variable, argument in enumerate(arguments):
        u, origin = local(variable, 1), basis.origin[variable]
        for power in range(1, 1 + max(key[variable] for side in sides for key in side)):
            if power == 1:
                value = f"{_shifted(argument, origin, repr)} / {basis.scale[variable]!r}"
            else:
                value = f"{u} * {local(variable, power - 1)}"
                if basis.kind == "chebyshev":
                    value = f"2.0 * {value} - {local(variable, power - 2) if power > 2 else 1.0}"
            steps.append((local(variable, power), value))

    def number(value: complex) -> str:
        return complex_number(value) if value.imag else repr(value.real)

    top, bottom = (f"({_sum_of_terms(side, number, local, ' * ', _NEW_LINE)})" for side in sides)
    return steps, top if _is_polynomial(model) else f"{top} / {bottom}"


def _unused(model: Formula, arguments: list[str]) -> list[str]:
    keys = [*model.basis_numerator, *model.basis_denominator]
    return [name for i, name in enumerate(arguments) if not any(key[i] for key in keys)]


def _is_plain(name: str) -> bool:
    """An ASCII identifier that cannot collide with a local, all of which begin with `_`."""
    return bool(re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name))


def _comment(text: str) -> str:
    """Text that can neither end a C comment nor splice its line."""
    safe = re.sub(r"[^A-Za-z0-9 _.,:;()\[\]<>=+^%/'-]", lambda m: f"<U+{ord(m[0]):04X}>", text)
    return f'"{safe}"'
