"""Nesterov's iteration counts on the Chebyshev oscillator, beside ours.

Give the largest n as an argument; the default is 7.
"""

import sys

from scipy.optimize import minimize

import scipyx_methods as sx

# Nesterov, "Structural Optimization for Large-Scale Problems", lecture 3, 2024.
PUBLISHED = dict(enumerate([14, 33, 82, 207, 541, 1490, 4087, 11205, 30678, 79292, 171522], 2))


def run(p, **options):
    options["maxiter"] = 10**6
    return minimize(p.fun, p.x0, jac=p.jac, hess=p.hess, method=sx.cubic_newton, options=options)


print('| n | Nesterov | `M_update="doubling"` | Default: Hessians | Default: final f |')
print("|--:|--:|--:|--:|--:|")
for n in range(2, int(sys.argv[1]) + 1 if sys.argv[1:] else 8):
    # His table starts from (-1, 1, ..., 1), where one lucky step can land on the answer, and stops
    # on the gradient. The default starts from (-1, 0.9, ..., 0.9) and goes to the minimiser.
    textbook = run(sx.problems.chebyshev_oscillator(n, 1.0), M_update="doubling", gtol=1e-8, norm=2)
    default = run(sx.problems.chebyshev_oscillator(n))
    print(f"| {n} | {PUBLISHED.get(n, '')} | {textbook.nit} | {default.nhev} | {default.fun:.0e} |")
