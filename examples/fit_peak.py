"""Fit a peak with no starting guess, print the table, and save the picture as fit.png."""

import numpy as np

import scipyx_methods as sx


def peak(x, height, centre, width, base):
    return height * np.exp(-(((x - centre) / width) ** 2) / 2) + base


x = np.linspace(560, 620, 61)
y = peak(x, 900, 589, 4, 50) + np.random.default_rng(1).normal(0, 60, x.size)
result = sx.fit(peak, x, y)
print(result)
result.plot().savefig("fit.png", dpi=90)
