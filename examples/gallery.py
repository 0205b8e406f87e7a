"""The four pictures of docs/gallery.md. Run it in docs/ to renew them."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import scipyx_methods as sx

RECORD = {"history": True, "return_all": True}


def solve(p, method, **options):
    return minimize(p.fun, p.x0, jac=p.jac, hess=p.hess, method=method, options=RECORD | options)


def labelled(runs):
    return {f"{name}: {run.nit} steps": run for name, run in runs.items()}


def draw_values(ax, fun, runs, lowest):
    for name, run in runs.items():
        ax.semilogy([fun(x) for x in run.allvecs], label=name)
    ax.set(xlabel="step", ylabel="f", ylim=(lowest, 100))
    ax.legend()


def oscillator(left, right):
    p, stop = sx.problems.chebyshev_oscillator(6, start=1.0), {"gtol": 1e-8, "norm": 2}
    runs = labelled(
        {
            "cubic_newton": solve(p, sx.cubic_newton, **stop),
            "its textbook form": solve(p, sx.cubic_newton, M_update="doubling", **stop),
            "trust_region": solve(p, sx.trust_region, **stop),
        }
    )
    path = np.array(list(runs.values())[1].allvecs)
    left.plot(path[:, 0], path[:, -1], ".-", color="C1", markersize=3, linewidth=0.5)
    left.set(xlabel="first variable", ylabel="last variable", title="The textbook form's path")
    draw_values(right, p.fun, runs, lowest=1e-10)
    return runs


def saddle(ax):
    def fun(x):
        return x[0] ** 2 + (x[1] ** 2 - 1) ** 2 / 2 + x[0] ** 4 / 4

    def jac(x):
        return np.array([2 * x[0] + x[0] ** 3, 2 * x[1] * (x[1] ** 2 - 1)])

    methods = {"cubic_newton": sx.cubic_newton, "our bfgs": sx.bfgs, "SciPy's BFGS": "BFGS"}
    runs = {}
    for name, method in methods.items():
        run = minimize(fun, [1.5, 0], jac=jac, method=method, options={"return_all": True})
        runs[f"{name}: f = {run.fun:.1f}"] = run
    sx.plot_path(fun, runs, ax)
    return runs


def nonmonotone(left, right):
    p, stop = sx.problems.rosenbrock(), {"gtol": 1e-8, "norm": 2}
    runs = labelled(
        {
            "monotone": solve(p, sx.nonmonotone_newton, memory=1, **stop),
            "non-monotone": solve(p, sx.nonmonotone_newton, memory=4, **stop),
        }
    )
    sx.plot_path(p.fun, runs, left)
    draw_values(right, p.fun, runs, lowest=1e-10)
    return runs


def accelerated(ax):
    """The sum of |x|^3 / 3 has a Hessian with the Lipschitz constant 2."""
    L, x0, k = 2.0, np.linspace(1, 3, 5), np.arange(1, 201)

    def fun(x):
        return (abs(x) ** 3).sum() / 3

    run = minimize(
        fun,
        x0,
        jac=lambda x: x * abs(x),
        hess=lambda x: np.diag(2 * abs(x)),
        method=sx.accelerated_cubic_newton,
        options={"L": L, "gtol": 0, "maxiter": k[-1], "return_all": True},
    )
    ax.loglog(k, L * np.linalg.norm(x0) ** 3 * (4 / k) ** 3, "k--", label="the bound")
    ax.loglog(k, [fun(x) for x in run.allvecs[1:]], label="accelerated_cubic_newton")
    ax.set(xlabel="step k", ylabel="f - f*")
    ax.legend()
    return {"accelerated": run}


for draw, panels in ((oscillator, 2), (saddle, 1), (nonmonotone, 2), (accelerated, 1)):
    size = (1.5 + 4.25 * panels, 3.8)
    figure, axes = plt.subplots(1, panels, figsize=size, layout="constrained", squeeze=False)
    print(*draw(*axes[0]), sep="\n")
    figure.savefig(f"{draw.__name__}.png")
