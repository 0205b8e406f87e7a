"""Iterations of steepest descent on Rosenbrock's function, by scaling and line search."""

from scipy.optimize import minimize

import scipyx_methods as sx

SEARCHES = ["backtracking", "weak-wolfe", "strong-wolfe", "brent"]
p = sx.problems.rosenbrock()

print(f"{'':12}" + "".join(f"{search:>14}" for search in SEARCHES))
for scaling in ["none", "normalized", "bb1", "bb2"]:
    counts = []
    for search in SEARCHES:
        options = {"scaling": scaling, "line_search": search, "gtol": 1e-2}
        result = minimize(p.fun, p.x0, jac=p.jac, method=sx.steepest_descent, options=options)
        counts.append(result.nit if result.success else "failed")
    print(f"{scaling:12}" + "".join(f"{count:>14}" for count in counts))
