"""The two minima of Rosenbrock's function on a curve, by projection and by multipliers."""

from scipy.optimize import minimize

import scipyx_methods as sx

p, runs = sx.problems.rosenbrock(), {}
curve = {"type": "eq", "fun": lambda x: -0.05 * x[0] ** 4 - x[1] + 2.651605}
for method, x0 in [(sx.projected_gradient, [-2.2, 1.4]), (sx.cubic_newton, [0.8, 1.4])]:
    options = {"return_all": True}
    run = minimize(p.fun, x0, jac=p.jac, constraints=curve, method=method, options=options)
    print(f"{method.__name__:20} x = {run.x}  f = {run.fun:.7f}  multiplier = {run.multipliers}")
    runs[method.__name__] = run

sx.plot_path(p.fun, runs, constraints=curve).figure.savefig("constrained_rosenbrock.png")
