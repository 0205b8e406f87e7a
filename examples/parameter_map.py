"""Fit a spectral line at every pixel of an image, with no starting guess, and map the results."""

import matplotlib.pyplot as plt
import numpy as np

import scipyx_methods as sx


def line(x, height, centre, width, base):
    return height * np.exp(-(((x - centre) / width) ** 2) / 2) + base


# A rotating disc: bright in the middle, with one side coming and the other going.
down, across = np.mgrid[-1:1:60j, -1.3:1.3:80j]
radius, wavelength = np.hypot(across, 1.4 * down), np.linspace(655, 657.6, 64)
heights, centres = 1 + 4 * np.exp(-2 * radius), 656.3 + 0.4 * across / (0.3 + radius)
cube = line(wavelength, heights[..., None], centres[..., None], 0.12, 0.2)
cube += np.random.default_rng(0).normal(0, 0.1, cube.shape)

fits = sx.curve_fit_many(line, wavelength, cube)
print(fits.message)

figure, (one, *maps) = plt.subplots(1, 3, figsize=(11, 2.9), layout="constrained")
one.plot(wavelength, cube[10, 10], ".", wavelength, line(wavelength, *fits.popt[10, 10]))
one.set(title="One pixel", xlabel="wavelength, nm")
for j, (title, colours) in enumerate([("Height", "magma"), ("Centre, nm", "RdBu_r")]):
    figure.colorbar(maps[j].imshow(fits.popt[..., j], cmap=colours), ax=maps[j])
    maps[j].set(title=title, xticks=[], yticks=[])
figure.savefig("parameter_map.png", dpi=90)
