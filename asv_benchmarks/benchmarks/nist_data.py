"""NIST's Statistical Reference Datasets for nonlinear regression.

The files are not part of this project. Download the 27 ``.dat`` files from
https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml and name their folder in ``NIST_STRD``.
"""

import os
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin


def _rise(x, b):
    return b[0] * (1 - exp(-b[1] * x))


def _chwirut(x, b):
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _gauss(x, b):
    peaks = b[2] * exp(-(((x - b[3]) / b[4]) ** 2)) + b[5] * exp(-(((x - b[6]) / b[7]) ** 2))
    return b[0] * exp(-b[1] * x) + peaks


def _lanczos(x, b):
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


def _cubic_ratio(x, b):
    return (b[0] + x * (b[1] + x * (b[2] + x * b[3]))) / (1 + x * (b[4] + x * (b[5] + x * b[6])))


def _enso(x, b):
    cycles = ((12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8]))
    return b[0] + sum(c * cos(2 * pi * x / p) + s * sin(2 * pi * x / p) for p, c, s in cycles)


MODELS = {
    "Bennett5": lambda x, b: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _rise,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda x, b: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda x, b: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _cubic_ratio,
    "Kirby2": lambda x, b: (b[0] + x * (b[1] + x * b[2])) / (1 + x * (b[3] + x * b[4])),
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda x, b: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
    "MGH10": lambda x, b: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda x, b: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _rise,
    "Misra1b": lambda x, b: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda x, b: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda x, b: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda x, b: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda x, b: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda x, b: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda x, b: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _cubic_ratio,
}


def digits(values, certified):
    """The least log relative error."""
    return -np.log10(np.max(np.abs(values / certified - 1)) + 1e-16)


class Dataset:
    def __init__(self, name, folder):
        lines = (folder / f"{name}.dat").read_text().splitlines()
        rows = [line.split()[2:] for line in lines[40:60] if line.split()[1:2] == ["="]]
        *self.starts, self.certified, self.deviations = np.array(rows, float).T.copy()
        y, *x = np.loadtxt(lines[60:]).T
        self.name, self.model = name, MODELS[name]
        self.x, self.y = np.squeeze(x), np.log(y) if name == "Nelson" else y
        self.calls = 0

    def residuals(self, b):
        self.calls += 1
        return self.model(self.x, b) - self.y

    def jacobian(self, b):
        """Exact to rounding: the complex step, in all parameters at once."""
        stepped = (b[:, None] + 1e-100j * np.eye(b.size))[:, :, None]
        return 1e100 * self.model(self.x, stepped).imag.T


def load():
    if "NIST_STRD" not in os.environ:
        raise NotImplementedError("NIST_STRD is not set")  # asv then skips the benchmark
    return [Dataset(name, Path(os.environ["NIST_STRD"])) for name in MODELS]
