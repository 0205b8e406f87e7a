"""Letting f rise for a few steps cuts across the bend of Rosenbrock's valley."""

import matplotlib.pyplot as plt
from scipy.optimize import minimize

import scipyx_methods as sx

p, runs = sx.problems.rosenbrock(), {}
for memory in (1, 3, 4):
    options = {"memory": memory, "gtol": 1e-8, "norm": 2, "history": True, "return_all": True}
    run = minimize(
        p.fun, p.x0, jac=p.jac, hess=p.hess, method=sx.nonmonotone_newton, options=options
    )
    runs[f"memory {memory}: {run.nit} iterations"] = run

print(*runs, sep="\n")
figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
sx.plot_path(p.fun, runs, axes[0])
sx.plot_history(runs, axes[1:])
figure.savefig("nonmonotone_newton.png")
