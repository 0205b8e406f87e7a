"""A weighted fit, the uncertainty of its parameters, and the band that this gives the curve."""

import matplotlib.pyplot as plt
import numpy as np

from scipyx_methods import curve_fit


def decay(t, amplitude, rate, offset):
    return amplitude * np.exp(-rate * t) + offset


rng = np.random.default_rng(0)
t = np.linspace(0, 4, 25)
sigma = 0.05 + 0.05 * decay(t, 2.5, 1.3, 0.5)
y = rng.normal(decay(t, 2.5, 1.3, 0.5), sigma)

popt, pcov = curve_fit(decay, t, y, sigma=sigma, absolute_sigma=True)
for name, value, variance in zip(["amplitude", "rate", "offset"], popt, np.diag(pcov), strict=True):
    print(f"{name:10}{value:7.3f} +/- {variance**0.5:.3f}")

fine = np.linspace(0, 4, 200)
curves = decay(fine[:, None], *rng.multivariate_normal(popt, pcov, 2000).T)
figure, ax = plt.subplots(layout="constrained")
ax.errorbar(t, y, sigma, fmt=".", color="black", label="data")
ax.plot(fine, decay(fine, *popt), label="fit")
ax.fill_between(fine, *np.percentile(curves, [2.5, 97.5], axis=1), alpha=0.3, label="95% band")
ax.set(xlabel="t", ylabel="y")
ax.legend()
figure.savefig("curve_fit_error_bars.png")
