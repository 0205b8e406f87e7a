"""Newton iterations at n = 1e5, when the Hessian is differenced with the step 10^-k |x|."""

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import eye_array

import scipyx_methods as sx

n = 100_000
p = sx.problems.quartic(n)
newton = {"line_search": "fixed", "gtol": 1e-8, "norm": 2}
grouped = {"finite_diff": "3-point", "hess_sparsity": eye_array(n)}


def report(label, hess=None, **options):
    run = minimize(p.fun, p.x0, jac=p.jac, hess=hess, method=sx.newton, options=newton | options)
    print(f"{label:16}{run.nit:4} iterations{run.njev:5} gradients")


report("exact Hessian", p.hess)
report("automatic step", **grouped)
for k in range(2, 15, 2):
    report(f"k = {k}", eps=lambda x, k=k: 10.0**-k * np.linalg.norm(x), **grouped)
