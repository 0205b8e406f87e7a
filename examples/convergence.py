"""The README's picture: five methods on the Chebyshev oscillator."""

from scipy.optimize import minimize

import scipyx_methods as sx

p = sx.problems.chebyshev_oscillator(5)
runs = {
    method.__name__: minimize(
        p.fun, p.x0, jac=p.jac, hess=p.hess, method=method, options={"history": True}
    )
    for method in (sx.cubic_newton, sx.nonmonotone_newton, sx.trust_region, sx.bfgs, sx.lbfgs)
}
print({name: run.nit for name, run in runs.items()})
sx.plot_history(runs)[0].figure.savefig("convergence.png")
