"""Redo London and Fauchon-Jones (arXiv:1810.03550) from Leaver's method. Needs the train extra.

    python examples/reproduce_paper.py --outdir paper

This prints the toy problem's Table 1 and the 21 learned fits beside the printed ones, and draws
the figures. It fails if a learned fit is longer than the printed one, or over 1.1 times as wrong.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import kerr_ringdown as kr
from kerr_ringdown.learn import Model
from kerr_ringdown_plugins.plots.learning import plot_search, plot_summary
from kerr_ringdown_plugins.training.leaver import Solution, solve

# The paper's spacing of spins. Fits are judged at the angles halfway between.
ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 2 * 60 + 1)
SPINS = 0.995 * np.sin(ANGLES)
TRAINING, HELD_OUT = slice(0, None, 2), slice(1, None, 2)
ALLOWED_RATIO = 1.1

ZERO_DAMPED = ["220", "221", "330", "331", "440", "430", "550"]
DAMPED = ["320", "210"]
# Each reads l̄ m̄ l m n.
MIXINGS = [
    *["22220", "21210", "22221", "32320", "33330", "33331", "43430", "44440", "55550"],
    *["32220", "32221", "43330"],
]

# Table 1: the true values, and those that the paper recovered from its one draw of noise.
TOY = {
    "mu": (50.0, 49.9915),
    "a0": (1.1, 1.1374),
    "a1": (0.2, 0.2000),
    "a2": (0.5, 0.5068),
    "a3": (1.0, 1.0063),
    "1/sigma": (0.9, 0.9375),
    "b1/sigma": (1.0, 0.9941),
    "b2/sigma": (1.0, 1.0000),
}

# Berti, Cardoso and Will, Phys. Rev. D 73, 064030 (2006), from their table fitcoeffsWEB.dat,
# which ends at l = 4. With x = 1 - |j|: Mω = f1 + f2 x^f3, and the quality factor is q1 + q2 x^q3.
BERTI = {
    (2, 2, 0): (1.5251, -1.1568, 0.1292, 0.7000, 1.4187, -0.4990),
    (2, -2, 0): (0.2938, 0.0782, 1.3546, 1.6700, 0.4192, 1.4700),
    (2, 2, 1): (1.3673, -1.0260, 0.1628, 0.1000, 0.5436, -0.4731),
    (2, -2, 1): (0.2528, 0.0921, 1.3344, 0.4550, 0.1729, 1.3617),
    (2, 1, 0): (0.6000, -0.2339, 0.4175, -0.3000, 2.3561, -0.2277),
    (2, -1, 0): (0.3441, 0.0293, 2.0010, 2.0000, 0.1078, 5.0069),
    (3, 3, 0): (1.8956, -1.3043, 0.1818, 0.9000, 2.3430, -0.4810),
    (3, -3, 0): (0.4673, 0.1296, 1.3255, 2.5500, 0.6576, 1.3378),
    (3, 3, 1): (1.8566, -1.2818, 0.1934, 0.2274, 0.8173, -0.4731),
    (3, -3, 1): (0.4413, 0.1387, 1.3178, 0.7900, 0.2381, 1.3706),
    (3, 2, 0): (1.1481, -0.5552, 0.3002, 0.8313, 2.3773, -0.3655),
    (3, -2, 0): (0.5158, 0.08195, 1.4084, 2.9000, 0.3356, 2.3050),
    (4, 4, 0): (2.3000, -1.5056, 0.2244, 1.1929, 3.1191, -0.4825),
    (4, -4, 0): (0.6256, 0.1800, 1.3218, 3.4000, 0.8696, 1.4074),
    (4, 3, 0): (1.6869, -0.8862, 0.2822, 1.4812, 2.8096, -0.4271),
    (4, -3, 0): (0.6728, 0.1338, 1.3413, 3.7000, 0.5829, 1.6681),
}


@dataclass(frozen=True)
class Comparison:
    """One quantity at SPINS: Leaver's values, a fit learned here, and the published fits."""

    label: str
    kappa: np.ndarray
    leaver: np.ndarray
    model: Model
    printed: np.ndarray
    printed_size: int
    berti: np.ndarray | None = None

    @property
    def learned(self) -> np.ndarray:
        return self.model(self.kappa)

    @property
    def size(self) -> int:
        return len(self.model.numerator) + len(self.model.denominator) - 1

    def rms(self, fit: np.ndarray) -> float:
        return float(np.sqrt(np.mean(np.abs(fit - self.leaver)[HELD_OUT] ** 2)))

    @property
    def ratio(self) -> float:
        return self.rms(self.learned) / self.rms(self.printed)


def toy_problem(seed: int) -> dict[str, Figure]:
    """Print Table 1 and the correlation of residuals with noise, and return the two figures."""
    rng = np.random.default_rng(seed)
    x = np.stack(np.meshgrid(*[np.linspace(-3, 3, 25)] * 2), axis=-1).reshape(-1, 2)
    x0, x1 = x.T
    mu, a0, a1, a2, a3, c0, c1, c2 = (true for true, _ in TOY.values())
    truth = mu + (a0 + a1 * x0 + a2 * x1 + a3 * x0 * x1) / (c0 + c1 * x0**2 + c2 * x1**2)
    noise, *others = 0.05 * rng.uniform(-1, 1, (201, len(x)))
    model = kr.gmvr(x, truth + noise)
    print(f"## The toy problem\n\n    {model}\n")
    print("| parameter | true | learned | difference | the paper's difference |")
    print("| --- " * 5 + "|")
    for (name, (true, paper)), value in zip(TOY.items(), toy_parameters(model), strict=True):
        differences = " | ".join(f"{100 * abs(v / true - 1):.2f} %" for v in (value, paper))
        print(f"| {name} | {true} | {value:.4f} | {differences} |")
    correlation = np.mean([np.corrcoef(n, truth + n - model(x))[0, 1] for n in others])
    print(f"\nResiduals correlate with fresh noise at {100 * correlation:.2f} % (paper: 99.46 %).")
    summary = plot_summary(model, x, truth + noise, validation=(x, truth + others[0]))
    return {"toy_summary": summary, "toy_search": plot_search(model)}


def toy_parameters(model: Model) -> list[float]:
    """Table 1's parameters: the offset is taken out of the numerator, and b2/sigma is set to 1."""
    top = np.array([model.numerator.get(k, 0) for k in [(0, 0), (1, 0), (0, 1), (1, 1)]]).real
    squares = [model.numerator.get(k, 0).real for k in [(2, 0), (0, 2)]]
    bottom = np.array([model.denominator.get(k, 0) for k in [(0, 0), (2, 0), (0, 2)]]).real
    mu = sum(squares) / bottom[1:].sum()
    top[0] -= mu * bottom[0]
    return [mu, *top / bottom[2], *bottom / bottom[2]]


@cache
def leaver(l: int, m: int, n: int) -> Solution:
    return solve(l, m, n, SPINS)


def berti(l: int, m: int, n: int) -> np.ndarray | None:
    if (l, m, n) not in BERTI:
        return None
    f1, f2, f3, q1, q2, q3 = np.transpose([BERTI[l, m if j >= 0 else -m, n] for j in SPINS])
    x = 1 - np.abs(SPINS)
    return (f1 + f2 * x**f3) * (1 + 0.5j / (q1 + q2 * x**q3))


def learn_frequency(label: str) -> Comparison:
    """As printed: degree 5 with ω̃ = m/2 at κ = 0 for a zero-damped mode, otherwise degree 6."""
    l, m, n = map(int, label)
    kappa, omega = kr.kappa(SPINS, l, m), leaver(l, m, n).omega
    degree, limit = (5, {0.0: m / 2}) if label in ZERO_DAMPED else (6, None)
    model = kr.gmvp(
        kappa[TRAINING],
        omega[TRAINING],
        max_degree=degree,
        pinned=limit,
        domain=(0, 1),
        names=["kappa"],
        target=f"omega_{label}",
    )
    printed = kr.frequency(l, m, n, SPINS, fits="london2018")
    return Comparison(label, kappa, omega, model, printed, degree + 1, berti(l, m, n))


def learn_mixing(label: str) -> Comparison:
    """A printed fit is a cubic over a cubic, which has seven free coefficients."""
    lbar, _, l, m, n = map(int, label)
    kappa, sigma = kr.kappa(SPINS, lbar, m), leaver(l, m, n).sigma[lbar]
    model = kr.gmvr(
        kappa[TRAINING],
        sigma[TRAINING],
        max_terms=7,
        domain=(0, 1),
        names=["kappa"],
        target=f"sigma_{label}",
    )
    printed = kr.mixing(lbar, l, m, n, SPINS, fits="london2018")
    return Comparison(label, kappa, sigma, model, printed, 7)


def report(title: str, comparisons: Sequence[Comparison]) -> None:
    print(f"\n## {title}\n")
    for comparison in comparisons:
        print(f"    {comparison.model}")
    print("\n| fit | coefficients | printed | RMS error | printed | ratio | Berti et al. |")
    print("| --- " * 7 + "|")
    for c in comparisons:
        print(
            f"| {c.label} | {c.size} | {c.printed_size} | {c.rms(c.learned):.2e} | "
            f"{c.rms(c.printed):.2e} | {c.ratio:.2f} | "
            f"{'' if c.berti is None else format(c.rms(c.berti), '.2e')} |"
        )


def draw(symbol: str, *groups: Sequence[Comparison]) -> Figure:
    """One row for each group: real parts, imaginary parts, and residuals."""
    figure = Figure(figsize=(14, 4.2 * len(groups)), layout="constrained")
    for (real, imaginary, residual), group in zip(
        figure.subplots(len(groups), 3), groups, strict=True
    ):
        for index, c in enumerate(group):
            color = f"C{index}"
            for axes, part in ((real, np.real), (imaginary, np.imag)):
                axes.plot(c.kappa[TRAINING], part(c.leaver[TRAINING]), ".", color="0.6")
                axes.plot(c.kappa, part(c.learned), color=color, label=c.label)
            fits = [
                (c.learned, "learned here", {"color": color}),
                (c.printed, "printed", {"color": color, "linestyle": ":"}),
                (c.berti, "Berti, Cardoso and Will", {"color": "0.75", "zorder": 0}),
            ]
            for fit, name, style in fits:
                if fit is not None:
                    percent = 100 * np.abs(fit - c.leaver)[HELD_OUT] / np.abs(c.leaver[HELD_OUT])
                    label = None if index else name
                    residual.semilogy(SPINS[HELD_OUT], percent, linewidth=1, label=label, **style)
        real.set(xlabel=r"$\kappa$", ylabel=f"Re ${symbol}$")
        imaginary.set(xlabel=r"$\kappa$", ylabel=f"Im ${symbol}$")
        residual.set(xlabel="spin", ylabel="error at held-out spins (%)")
        real.legend(ncols=2, fontsize="small")
        residual.legend(fontsize="small")
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--outdir", type=Path, help="a new folder for the figures and the models")
    parser.add_argument("--seed", type=int, default=0, help="of the toy problem's noise")
    arguments = parser.parse_args(argv)
    folder = arguments.outdir or next(
        path for n in range(1, sys.maxsize) if not (path := Path(f"paper-{n}")).exists()
    )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        parser.error(f"{folder} exists, and is not an empty folder")
    folder.mkdir(parents=True, exist_ok=True)

    figures = toy_problem(arguments.seed)
    frequencies = [learn_frequency(label) for label in ZERO_DAMPED + DAMPED]
    mixings = [learn_mixing(label) for label in MIXINGS]
    report("Frequencies, by GMVP", frequencies)
    report("Mixing coefficients, by GMVR", mixings)
    figures["frequencies"] = draw(r"M\tilde\omega", frequencies[:7], frequencies[7:])
    figures["mixing"] = draw(r"\sigma", mixings[:9], mixings[9:])
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)
    for comparison in frequencies + mixings:
        comparison.model.save(folder / f"{comparison.model.target}.json")
    print(f"\nThe figures and the models are in {folder}.")
    worse = [
        c.label for c in frequencies + mixings if c.ratio > ALLOWED_RATIO or c.size > c.printed_size
    ]
    if worse:
        print(f"Worse than the printed fits: {', '.join(worse)}", file=sys.stderr)
    return 1 if worse else 0


if __name__ == "__main__":
    sys.exit(main())
