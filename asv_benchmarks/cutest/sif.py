"""Dense evaluation of the S2MPJ translations of CUTEst (Gratton and Toint, 2024).

A SIF problem is a sum, or a vector, of groups ``h(a.x - b + sum w e(x)) / scale``. S2MPJ's own
evaluator builds sparse matrices for each group, which takes twenty times longer at these sizes.
"""

import sys
from importlib import import_module, resources

import numpy as np


def _load(name):
    folder = resources.files("optiprofiler") / "problem_libs" / "s2mpj" / "src"
    sys.path += [p for p in (str(folder), str(folder / "python_problems")) if p not in sys.path]
    sif = getattr(import_module(name), name)()
    sif.getglobs()
    return sif


class Group:
    def __init__(self, sif, index, linear):
        def field(name, default):
            entries = getattr(sif, name, [])
            return default if index >= len(entries) or entries[index] is None else entries[index]

        self.sif, self.index, self.linear = sif, index, linear
        self.offset = np.asarray(field("gconst", 0.0)).item()
        self.scale = np.asarray(field("gscale", 1.0)).item() or 1.0
        self.outer = getattr(sif, field("grftype", "TRIVIAL"), None)
        members = [int(e) for e in field("grelt", [])]
        self.members = list(zip(members, field("grelw", np.ones(len(members))), strict=True))

    def evaluate(self, x, elements, order):
        """The value, and up to `order` derivatives."""
        inner = [
            self.linear @ x - self.offset,
            self.linear.copy(),
            np.zeros((x.size,) * 2 * (order > 1)),
        ]
        for member, weight in self.members:
            variables, parts = elements[member]
            inner[0] += weight * parts[0]
            if order > 0:
                np.add.at(inner[1], variables, weight * parts[1])
            if order > 1:
                np.add.at(inner[2], (variables[:, None], variables), weight * parts[2])
        h = [inner[0], 1.0, 0.0]
        if self.outer is not None:
            h = self.outer(self.sif, order + 1, inner[0], self.index)
            h = [np.asarray(part).item() for part in (h if order else [h])]
        found = [h[0], h[1] * inner[1] if order else 0.0, 0.0]
        if order > 1:
            found[2] = h[1] * inner[2] + h[2] * np.outer(inner[1], inner[1])
        return [part / self.scale for part in found]


class Problem:
    """`f`, `g` and `H` of the free variables; for equations `r` and `J`, with ``f = r.r / 2``."""

    def __init__(self, name, objective=False):
        """With `objective`, the problem's constraints are left out."""
        self.sif = sif = _load(name)
        lower, upper = (np.ravel(side).astype(float) for side in (sif.xlower, sif.xupper))
        lower, upper = (
            np.where(lower > -1e20, lower, -np.inf),
            np.where(upper < 1e20, upper, np.inf),
        )
        self.full, self.free = np.clip(np.ravel(sif.x0), lower, upper), lower < upper
        self.x0, self.lower, self.upper = self.full[self.free], lower[self.free], upper[self.free]
        self.equations = getattr(sif, "m", 0) > 0 and not objective
        indices = [int(i) for i in getattr(sif, "congrps" if self.equations else "objgrps", [])]
        A = sif.A.toarray() if hasattr(sif, "A") else np.zeros((0, 0))
        A = np.pad(A, [(0, max(indices, default=0) + 1), (0, sif.n - A.shape[1])])
        self.groups = [Group(sif, i, A[i]) for i in indices]
        self.Q = sif.H.toarray() if hasattr(sif, "H") else np.zeros((sif.n, sif.n))
        used = {member for group in self.groups for member, _ in group.members}
        self.elements = {
            e: (getattr(sif, sif.elftype[e]), np.array(sif.elvar[e], int)) for e in used
        }

    def _groups(self, x, order):
        full, elements = self.full.copy(), {}
        full[self.free] = x
        for e, (function, variables) in self.elements.items():
            parts = function(self.sif, order + 1, full[variables, None], e)
            value, *rest = parts if order else [parts]
            elements[e] = variables, [np.asarray(value).item(), *map(np.ravel, rest[:1]), *rest[1:]]
        found = [group.evaluate(full, elements, order) for group in self.groups]
        return full, *(np.array([parts[k] for parts in found]) for k in range(order + 1))

    def r(self, x):
        return self._groups(x, 0)[1]

    def J(self, x):
        return self._groups(x, 1)[2][:, self.free]

    def f(self, x):
        full, r = self._groups(x, 0)
        return r @ r / 2 if self.equations else r.sum() + full @ self.Q @ full / 2

    def g(self, x):
        full, r, J = self._groups(x, 1)
        return (r @ J if self.equations else J.sum(axis=0) + self.Q @ full)[self.free]

    def H(self, x):
        _, r, J, bends = self._groups(x, 2)
        H = J.T @ J + np.tensordot(r, bends, 1) if self.equations else bends.sum(axis=0) + self.Q
        return ((H + H.T) / 2)[self.free][:, self.free]

    def weighted_hessian(self, x, weights):
        """Of ``weights.r``."""
        H = np.tensordot(weights, self._groups(x, 2)[3], 1)
        return ((H + H.T) / 2)[self.free][:, self.free]
