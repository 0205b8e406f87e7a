"""``B = J'J`` for a sparse Jacobian whose normal equations can be factorised.

They square the condition number, and are singular if the model has a symmetry. So their factor is
damped a little, and only preconditions conjugate gradients that work on the residuals (CGLS;
Björck, 1996).
Those restore the weak directions one by one, and stop at any that the errors of J could explain.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from math import inf, sqrt

import numpy as np
from scipy.sparse import csr_array

from ..._inputs.box import embed
from ..._kernels import kernels
from ..._kernels.deadline import poll
from ..._kernels.shift import shift_increment, start_vector
from ..._typing import EPS, TINY, Array, Solve
from .base import Curvature, Inspection, Step, dogleg
from .boxed import on_free
from .krylov import UNFINISHED_STRETCH
from .normal import NormalEquations

LEAST_DAMPING = 1e-14  # share of the diagonal that outweighs the rounding of a factorisation
NEGLIGIBLE = 1e-8  # share of the gain so far, at which the iterations stop
CGLS_PATIENCE, LESS_DAMPING = 8, 1e-3  # after so many iterations the damping falls by this factor
MAX_CGLS_ITERATIONS, MAX_SHIFTS = 300, 30
SLOPE_DEVIATIONS = 4.0  # of the error in a slope, beyond which it is real
ROUGH = 0.1  # share of its radius that a step may fall short by, as factorisations are dear


@dataclass(slots=True)
class _Solution:
    s: Array
    first: Array  # the first iterate, which leaves out the weak directions
    weak: Array | None = None  # the direction at which the iterations stopped, if it was too weak
    finished: bool = True


class FactoredJacobian(Curvature):
    """The model ``|F + J s|^2 / 2``. The columns have `norms`, and relative `errors`."""

    metric: Array

    def __init__(
        self,
        J: csr_array,
        F: Array,
        norms: Array,
        metric: Array,
        errors: Array | float,
        normal: NormalEquations,
    ) -> None:
        self.J, self.F, self.norms, self.metric = J, F, norms, metric
        self.errors, self.normal, self.transposed = errors, normal, J.T
        self.weights = np.where(norms > 1e-140, norms * norms, 1.0)
        self.factor: tuple[float, Solve | None] = np.nan, None  # the latest, with its shift
        self.undamped: _Solution | None = None
        self.face: Face | None = None

    def dot(self, vector: Array) -> Array:
        return self.transposed @ (self.J @ vector)

    def diagonal(self) -> Array:
        return self.norms**2

    def restrict(self, free: Array) -> "Face":
        """The other columns are set to zero, so that the pattern stays as it was analysed."""
        if self.face is None or not np.array_equal(self.face.free, free):
            J = self.J
            J = csr_array((J.data * free[J.indices], J.indices, J.indptr), J.shape)
            facts = self.norms * free, self.metric, self.errors, self.normal
            self.face = Face(FactoredJacobian(J, self.F, *facts), free)
        return self.face

    @cached_property
    def _gradient(self) -> Array:
        return self.transposed @ self.F

    def _damping(self) -> Array:
        """Errors in J move a step along a symmetry by their size over this."""
        return np.maximum(self.normal.damping * self.errors, LEAST_DAMPING) * self.weights

    def _factorize(self, shift: float) -> Solve:
        if self.factor[0] != shift:
            added = self._damping() + shift * self.metric**2
            self.factor = shift, self.normal.factorize(self.J, added)
        return self.factor[1] or self.weights.__rtruediv__

    def _solve(self, g: Array, shift: float) -> _Solution:
        """Minimise ``g.s + |J s|^2 / 2 + shift |metric s|^2 / 2``."""
        J, errors, normal = self.J, self.errors * self.norms, self.normal
        solve, damping = self._factorize(shift), shift * self.metric**2
        foreign = g - self._gradient  # zero, but on the faces of a box
        r, s, p, first = self.F.copy(), np.zeros(g.size), np.zeros(g.size), None
        reduction, last, rounding = 0.0, inf, EPS * kernels.norm(r)
        for iteration in range(1, MAX_CGLS_ITERATIONS):
            poll()
            slow = iteration % CGLS_PATIENCE == 0 and normal.whole
            if slow and normal.damping * np.max(self.errors) > LEAST_DAMPING:
                normal.damping, self.factor = LESS_DAMPING * normal.damping, (np.nan, None)
                solve, last = self._factorize(shift), inf
            z = solve(g)
            # Rounding can give a factor a negative pivot. Its direction is still worth a search.
            energy = abs(float(g.dot(z)))
            if not NEGLIGIBLE * reduction < energy < inf:
                break
            p = z + energy / last * p
            image, slope, error = J @ p, float(g.dot(p)), kernels.norm(errors * p)
            curvature = float(image.dot(image) + p.dot(damping * p))
            # The errors of J add up in a slope as independent ones do.
            blur = SLOPE_DEVIATIONS * error * kernels.norm(r) / sqrt(r.size)
            if not (curvature > error * error and (shift or abs(slope) > blur)):
                if iteration <= 2 and normal.whole:  # take out what only the damping held in check
                    s = -z if first is None else s
                    first = s = s - solve(self._damping() * s)
                return _Solution(s, s if first is None else first, p)
            t, last = -slope / curvature, energy
            s = s + t * p
            first = s if first is None else first
            r += t * image
            reduction -= t * slope
            if not shift and kernels.norm(r) <= rounding and not foreign.any():
                break
            g = self.transposed @ r + damping * s + foreign
        else:
            return _Solution(s, s if first is None else first, p, False)
        return _Solution(s, s if first is None else first)

    def _undamped(self) -> _Solution:
        if self.undamped is None:
            self.undamped = self._solve(self._gradient, 0.0)
        return self.undamped

    def _described(self, s: Array, shift: float) -> Step:
        image, self.resolve = self.J @ s, self._solver(shift)
        decrease = -float(image.dot(self.F + image / 2))
        return Step(s, shift, kernels.norm(self.metric * s), decrease)

    def _solver(self, shift: float) -> Solve:
        """The factor alone will do, unless it lacks some rows."""
        if self.normal.whole:
            return self._factorize(shift)
        return lambda rhs: self._solve(-rhs, shift).s

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        """`g` must be the model's own, and the length is not to depend on the shift."""
        metric, g, shift = self.metric, self._gradient, 0.0 if self.undamped else guess
        low, high = 0.0, kernels.norm(g / metric) / radius
        for _ in range(MAX_SHIFTS):
            poll()
            found = self._solve(g, shift) if shift else self._undamped()
            s, length = found.s, kernels.norm(metric * found.s)
            if length <= radius and (not shift or length >= (1 - ROUGH) * radius):
                break
            if self.normal.whole and length > radius > kernels.norm(metric * found.first):
                # A shift that tames only the weak directions is lost in the factor's damping.
                s = dogleg(found.first, s, metric, radius)
                break
            low, high = (shift, high) if length > radius else (low, shift)
            unit = metric * metric * s / max(length, TINY)
            sensitivity = abs(float(unit.dot(self._solver(shift)(unit))))
            wanted = shift + shift_increment(length, (1 - ROUGH / 2) * radius, 0.0, sensitivity)
            untried = wanted <= 0 and self.undamped is None
            shift = wanted if low < wanted < high else max(sqrt(low * high), 1e-3 * high)
            shift = 0.0 if untried else shift
        else:
            s = s * min(radius / max(length, TINY), 1.0)
        return self._described(s, shift)

    def newton(self, g: Array, shift: float = 0.0) -> Array:
        self.resolve = self._solver(shift)
        return self._solve(g, shift).s

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        found = self._undamped()
        weak = self._unexcited() if found.weak is None else found.weak
        definite = weak is None and bool(self.norms.all())
        step = found.s if found.finished else UNFINISHED_STRETCH * found.s
        return Inspection(step, None, definite, weak)

    def _unexcited(self) -> Array | None:
        """A null direction that no step has met, as between twins. It takes inverse iteration."""
        if not self.normal.whole:
            return None
        solve, heard = self._factorize(0.0), self.norms > 0
        direction = start_vector(heard.size) / np.sqrt(self.weights) * heard
        for _ in range(2):
            direction = solve(self._damping() * direction) * heard
        error = kernels.norm(np.maximum(self.errors, sqrt(EPS)) * self.norms * direction)
        return direction if kernels.norm(self.J @ direction) < error else None


class Face(Curvature):
    """The free variables of a model whose other columns are zero."""

    def __init__(self, whole: FactoredJacobian, free: Array) -> None:
        self.whole, self.free, self.metric = whole, free, whole.metric[free]

    def dot(self, vector: Array) -> Array:
        return on_free(self.whole.dot, self.free, vector)

    def restrict(self, free: Array) -> "Face":
        return self.whole.restrict(embed(free, self.free) != 0)

    def _adopt_solver(self) -> None:
        self.resolve = self.whole.resolve and partial(on_free, self.whole.resolve, self.free)

    def step(self, g: Array, radius: float, slope: float, guess: float, rtol: float) -> Step:
        step = self.whole.step(embed(g, self.free), radius, slope, guess, rtol)
        step.s = step.s[self.free]
        self._adopt_solver()
        return step

    def newton(self, g: Array, shift: float = 0.0) -> Array:
        s = self.whole.newton(embed(g, self.free), shift)
        self._adopt_solver()
        return s[self.free]

    def inspect(self, g: Array, seek_saddle: bool) -> Inspection:
        found = self.whole.inspect(embed(g, self.free), False)
        weak = None if found.weak is None else found.weak[self.free]
        definite = weak is None and bool(self.whole.norms[self.free].all())
        return Inspection(found.step[self.free], None, definite, weak)
