"""Three problems through `scipy.optimize.minimize`, changing nothing but `method`."""

from time import perf_counter

import numpy as np
from scipy.optimize import minimize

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
