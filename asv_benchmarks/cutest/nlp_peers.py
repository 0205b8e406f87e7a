"""Ipopt, through CasADi, and Uno, on dense functions in Python. Each returns x and its claim."""

import casadi
import numpy as np
import unopy


class _Opaque(casadi.Callback):
    """A function of vectors of these `sizes`, that CasADi can call but not look into."""

    def __init__(self, function, sizes, shape):
        super().__init__()
        self.function, self.sizes, self.shape = function, sizes, shape
        self.construct("opaque")

    def get_n_in(self):
        return len(self.sizes)

    def get_sparsity_in(self, index):
        return casadi.Sparsity.dense(self.sizes[index], 1)

    def get_sparsity_out(self, index):
        return casadi.Sparsity.dense(*self.shape)

    def eval(self, inputs):
        return [self.function(*(np.ravel(each.full()) for each in inputs))]


def ipopt(p, hessians, maxiter):
    n, m = p.x0.size, p.cl.size
    shapes = {"f": (1, 1), "g": (n, 1), "c": (m, 1), "J": (m, n)}
    opaque = {name: _Opaque(getattr(p, name), [n], shape) for name, shape in shapes.items()}
    lagrangian = _Opaque(lambda x, w, y: w * p.H(x) + p.Hc(x, y), [n, 1, m], (n, n))
    x, none, w, y = map(casadi.MX.sym, "xpwy", (n, 0, 1, m))
    f, g, c, J = (function(x) for function in opaque.values())
    options = {
        "grad_f": casadi.Function("gradient", [x, none], [casadi.MX(1, 1), g]),
        "jac_g": casadi.Function("jacobian", [x, none], [casadi.MX(m, 1), J]),
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "ipopt.max_iter": maxiter,
        "ipopt.print_level": 0,
        "print_time": False,
        "ipopt.bound_relax_factor": 0,
    }
    if hessians:
        upper = casadi.triu(lagrangian(x, w, y))
        options["hess_lag"] = casadi.Function("hessian", [x, none, w, y], [upper])
    else:
        options["ipopt.hessian_approximation"] = "limited-memory"
    solve = casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f, "g": c}, options)
    found = solve(x0=p.x0, lbx=p.lower, ubx=p.upper, lbg=p.cl, ubg=p.cu)
    return np.ravel(found["x"].full()), solve.stats()["success"]


def uno(p):
    """Its preset for filter SQP."""
    n, m = p.x0.size, p.cl.size
    entries, triangle = np.nonzero(np.ones((m, n))), np.tril_indices(n)

    def gradient(x, out):
        out[:] = p.g(np.array(x))

    def values(x, out):
        out[:] = p.c(np.array(x))

    def jacobian(x, out):
        out[:] = p.J(np.array(x))[entries]

    def hessian(x, weight, y, out):
        out[:] = (weight * p.H(np.array(x)) + p.Hc(np.array(x), np.array(y)))[triangle]

    box = p.lower.tolist(), p.upper.tolist()
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, n, *box, unopy.ZERO_BASED_INDEXING)
    model.set_initial_primal_iterate(p.x0.tolist())
    model.set_objective(unopy.MINIMIZE, lambda x: p.f(np.array(x)), gradient)
    limits = p.cl.tolist(), p.cu.tolist()
    model.set_constraints(m, values, *limits, m * n, *np.array(entries).tolist(), jacobian)
    pattern = np.array(triangle).tolist()
    model.set_lagrangian_hessian(len(pattern[0]), unopy.LOWER_TRIANGLE, *pattern, hessian)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    solver = unopy.UnoSolver()
    solver.set_preset("filtersqp")
    solver.set_option("logger", "SILENT")
    found = solver.optimize(model)
    return np.array(found.primal_solution[:n]), found.solution_status.name == "FEASIBLE_KKT_POINT"
