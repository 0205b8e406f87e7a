"""Three problems for `minimize`, changing only `method`, and a fit, changing only the import."""

import warnings
from time import perf_counter

import numpy as np
from scipy.optimize import curve_fit, minimize

import scipyx_methods as sx

CASES = {
    "Rosenbrock, n = 2": sx.problems.rosenbrock(),
    "Chebyshev oscillator, n = 7": sx.problems.chebyshev_oscillator(7),
    "Logistic regression, n = 300": sx.problems.logistic_regression(300),
}
METHODS = [sx.cubic_newton, sx.trust_region, "trust-exact", "trust-ncg", "BFGS"]


def best_of_three(problem, method):
    hess = None if method == "BFGS" else problem.hess
    options = {"gtol": 1e-9, "maxiter": 20_000}
    times = []
    for _ in range(3):
        start = perf_counter()
        result = minimize(problem.fun, problem.x0, (), method, problem.jac, hess, options=options)
        times.append(perf_counter() - start)
    return result, min(times)


print(f"Compiled kernels: {sx.COMPILED}")
for title, problem in CASES.items():
    print(f"\n{title:30}{'success':>8}{'f':>12}{'gradient':>10}{'Hessians':>10}{'ms':>9}")
    for method in METHODS:
        result, seconds = best_of_three(problem, method)
        name = f"SciPy {method}" if isinstance(method, str) else method.__name__
        print(
            f"  {name:28}{result.success!s:>8}{result.fun:12.4g}{np.abs(result.jac).max():10.1e}"
            f"{result.get('nhev', 0):10}{1e3 * seconds:9.1f}"
        )


def peak(x, height, centre, width, base):
    return height * np.exp(-(((x - centre) / width) ** 2)) + base


x, truth = np.linspace(400, 700, 100), [900, 589, 12, 50]
y = peak(x, *truth) + np.random.default_rng(0).normal(0, 10, x.size)
print(f"\n{'A peak, with no p0':30}{'height':>10}{'centre':>10}{'width':>10}{'base':>10}")
with warnings.catch_warnings(action="ignore"):  # SciPy's, that it finds no covariance
    fits = {"curve_fit": sx.curve_fit(peak, x, y)[0], "SciPy curve_fit": curve_fit(peak, x, y)[0]}
for name, values in ({"the truth": truth} | fits).items():
    print(f"  {name:28}" + "".join(f"{value:10.1f}" for value in values))
