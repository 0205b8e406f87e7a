"""A local minimiser of an elastic quadratic programme, by a primal active-set method::

    minimise  g.s + s.H s / 2 + sum(weights * distance of A s from its limits)

over the bounds and a trust region, which is a box. H may be indefinite or zero, and the rows may
be dependent or inconsistent. A row of infinite weight must hold at s = 0, and is never violated.
This is the subproblem of Fletcher's Sl1QP ("Practical Methods of Optimization", 1987, 12.3).

Bounds and rows are numbered together, bounds first. The `state` of each is 0 between its limits,
or negative for the lower one and positive for the upper one, with one of the sizes below.
"""

from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dpstrf

from .._typing import EPS, Array
from .deadline import poll

# Like the kernel, they pass on what has overflowed, and its caller rejects the step.
qr = partial(scipy.linalg.qr, check_finite=False)
solve_triangular = partial(scipy.linalg.solve_triangular, check_finite=False)

HELD, VIOLATED, AT_EDGE = 1, 2, 3  # on its limit, beyond it, or on the edge of the trust region


class ActiveSetThresholds(NamedTuple):
    # A row depends on others if the sine of its angle to them is at rounding level. The first
    # limit is for hard rows. The second is the least that a caller sets for the others.
    dependent_sine: float = 1e-12
    least_sine: float = 1e-11
    roundings: float = 30.0  # multiples of eps that are taken for rounding in a slope or a pivot
    degenerate_steps: int = 8  # of zero length in a row, after which Bland's rule prevents cycling
    # The limit on iterations is a last guard against cycling. Each row may enter and leave often.
    base_iterations: int = 100
    iterations_per_row: int = 10


ACTIVE_SET = ActiveSetThresholds()


class _Programme:
    """In variables ``s / scale``, with rows of unit length. `working` lists the held ones."""

    def __init__(self, H: Array, g: Array, C: Array, limits: Array, weights: Array) -> None:
        self.H, self.g, self.C, self.weights = H, g, C, weights
        self.lower, self.upper, self.constraint_noise, self.dependent = limits
        self.n, self.largest = g.size, float(np.abs(H).max())
        self.s, self.y = np.zeros(self.n), np.zeros(len(C))
        self.side = np.zeros(len(C), np.intp)
        self.working: list[int] = []
        self.factorize()

    def factorize(self) -> None:
        """Y spans the working rows, and Z their null space."""
        Q, R = qr(self.C[self.working].T) if self.working else (np.eye(self.n), np.empty((0, 0)))
        held = len(self.working)
        self.Y, self.Z, self.R = Q[:, :held], Q[:, held:], R[:held]

    def targets(self) -> Array:
        return np.where(self.side < 0, self.lower, self.upper)[self.working]

    def reach_targets(self) -> Array:
        """The shortest move that puts the working rows on their limits."""
        if not self.working:
            return np.zeros(self.n)
        return self.Y @ solve_triangular(self.R, self.targets() - self.C[self.working] @ self.s, 1)

    def hold(self, wanted: Array) -> None:
        """Make the working set from the wanted rows, leaving out dependent ones."""
        self.working, self.side[:] = [], 0
        self.factorize()
        for i in np.flatnonzero(wanted):
            poll()
            limit = self.lower[i] if wanted[i] < 0 else self.upper[i]
            if abs(limit) < inf and np.linalg.norm(self.C[i] @ self.Z) > self.dependent[i]:
                self.working.append(int(i))
                self.side[i] = wanted[i]
                self.factorize()

    def start(self, wanted: Array) -> None:
        """Go as far towards the wanted limits as the hard rows allow."""
        self.hold(wanted)
        move = self.reach_targets()
        change = self.C @ move
        room = np.where(
            change < 0, self.lower - self.constraint_noise, self.upper + self.constraint_noise
        )
        hard = (self.weights == inf) & (self.side == 0)
        hard &= np.abs(change) > ACTIVE_SET.dependent_sine * np.linalg.norm(move)
        t = max(float((room[hard] / change[hard]).min(initial=1.0)), 0.0)
        self.s = t * move
        if t < 1:
            limit = np.where(wanted < 0, self.lower, self.upper)
            self.hold(wanted * (np.abs(limit - self.C @ self.s) <= self.constraint_noise))
        self.side = np.where(self.side != 0, self.side, VIOLATED * self.beyond())

    def beyond(self) -> Array:
        """Which limit each row is clearly beyond."""
        values = self.C @ self.s
        margin = self.constraint_noise + self.dependent * np.linalg.norm(self.s)
        outside = (values > self.upper + margin).astype(np.intp) - (values < self.lower - margin)
        return outside * (self.weights < inf)

    def slope(self) -> tuple[Array, float]:
        """The gradient of the present quadratic piece, and its rounding error."""
        violated = np.abs(self.side) == VIOLATED
        self.y[:] = np.where(violated, -np.copysign(self.weights, self.side), 0.0)
        image = self.H @ self.s
        size = np.abs(self.g).max() + np.abs(image).max() + np.abs(self.y).max()
        return self.g + image - self.y @ self.C, ACTIVE_SET.roundings * EPS * size

    def split(self) -> tuple[Array, Array]:
        """Conjugate directions in the null space: those of unit curvature, and the others."""
        Z, floor = self.Z, ACTIVE_SET.roundings * EPS * self.largest
        reduced = Z.T @ self.H @ Z
        if not reduced.diagonal().max(initial=0.0) > floor:
            return Z[:, :0], Z
        factor, order, rank, _ = dpstrf(reduced, tol=floor, lower=True)
        Z = Z[:, order - 1]
        convex = solve_triangular(factor[:rank, :rank], Z[:, :rank].T, lower=True).T
        return convex, Z[:, rank:] - convex @ factor[rank:, :rank].T

    def curving_down(self, others: Array, flat: float) -> Array | None:
        """A direction of clearly negative curvature, from one or two of the `others`."""
        curvatures = others.T @ self.H @ others
        if not curvatures.size:
            return None
        i, j = np.unravel_index(np.abs(curvatures).argmax(), curvatures.shape)
        p = others[:, i] if i == j else others[:, i] - np.sign(curvatures[i, j]) * others[:, j]
        return p if p @ self.H @ p < -flat * self.largest * p.dot(p) else None

    def advance(self, p: Array, slope: float, newton: bool) -> tuple[bool, float]:
        """Go to the first minimum along p. Whether that changed the piece, and how far it was."""
        values, change, side = self.C @ self.s, self.C @ p, self.side
        curvature = -slope if newton else float(p @ self.H @ p)
        moving = (np.abs(side) != HELD) & (np.abs(change) > self.dependent * np.linalg.norm(p))
        t, changed = 0.0, False
        for _ in range(2 * len(side) + 1):  # a row has two limits to cross
            # The limit that each row meets next. One that moves further out meets none.
            meets = np.where(side == 0, np.sign(change), np.sign(side)).astype(np.intp)
            ahead = moving & (side * change <= 0)
            limit = np.where(meets < 0, self.lower, self.upper)
            times = np.where(
                ahead, np.maximum((limit - values) / np.where(ahead, change, 1), t), inf
            )
            first = float(times.min())
            if curvature > 0 and -slope / curvature <= first:
                t = max(-slope / curvature, t)
                break
            if not first < inf:
                break
            i = int(np.where(times == first, np.abs(change), 0.0).argmax())
            t, slope, changed = first, slope + self.weights[i] * abs(change[i]), True
            if slope + curvature * t >= 0:
                side[i] = meets[i]
                self.working.append(i)
                self.factorize()
                break
            side[i] = 0 if side[i] else VIOLATED * meets[i]
        self.s += t * p
        return changed, t

    def release(self, q: Array, rounding: float, errors: Array, by_order: bool) -> Array | None:
        """Drop a row whose multiplier is out of range, if any. Returns the direction off it."""
        rows = np.array(self.working, np.intp)
        if not rows.size:
            return None
        edges = solve_triangular(self.R, self.Y.T)  # each moves one row by 1, and no other
        y, weights, side = edges @ q, self.weights[rows], self.side[rows]
        equal = self.lower[rows] == self.upper[rows]
        least = np.where(equal | (side > 0), -weights, 0.0)
        most = np.where(equal | (side < 0), weights, 0.0)
        self.y[rows] = np.clip(y, least, most)
        out_of_range = np.maximum(least - y, y - most)
        wrong = out_of_range > rounding * np.linalg.norm(edges, axis=1) + np.abs(edges) @ errors
        if not wrong.any():
            return None
        k = int(np.where(wrong, -rows if by_order else out_of_range, -inf).argmax())
        self.side[rows[k]] = 0 if self.y[rows[k]] == 0 else -VIOLATED * np.sign(y[k])
        del self.working[k]
        self.factorize()
        return edges[k] * np.sign(self.y[rows[k]] - y[k])

    def descent(
        self, others: Array, q: Array, rounding: float, errors: Array, flat: float
    ) -> Array | None:
        """Among directions without positive curvature: one of clear slope or negative curvature."""
        slopes = q @ others
        slope_errors = rounding * np.linalg.norm(others, axis=0) + errors @ np.abs(others)
        significant = np.abs(slopes) > slope_errors
        if significant.any():
            return -others @ np.where(significant, slopes, 0.0)
        p = self.curving_down(others, flat)
        return -p if p is not None and q.dot(p) > 0 else p

    def tidy(self) -> bool:
        """Clear the rows that count as violated, yet lie on their limits. False if there are none.

        That can happen to a row that depends on held ones.
        """
        on_limit = (np.abs(self.side) == VIOLATED) & (self.beyond() == 0)
        self.side[on_limit] = 0
        return bool(on_limit.any())

    def solve(self, errors: Array, flat: float) -> bool:
        """Minimise on the working set, drop a row, and repeat until the multipliers are in range.

        False if the iterations ran out, which leaves a point that is no worse than the start.
        """
        settled = False  # whether s is the minimiser along the directions of positive curvature
        edge: Array | None = None  # the direction off the row that has just been dropped
        zero_steps, tidied = 0, False
        for _ in range(ACTIVE_SET.base_iterations + ACTIVE_SET.iterations_per_row * len(self.C)):
            poll()
            (q, rounding), (convex, others) = self.slope(), self.split()
            newton, p = False, None
            if edge is not None and others.size:  # a Newton step might lead back to the row
                p = edge
            elif not settled and convex.size:
                newton, p = True, -convex @ (q @ convex)
            else:
                p = self.descent(others, q, rounding, errors, flat)
            edge = None
            if p is not None:
                changed, t = self.advance(p, float(q.dot(p)), newton) if p.any() else (False, 1.0)
                settled, zero_steps = newton and not changed, zero_steps + 1 if t == 0 else 0
                continue
            degenerate = zero_steps > ACTIVE_SET.degenerate_steps
            settled, edge = False, self.release(q, rounding, errors, degenerate)
            if edge is None:
                if tidied or not self.tidy():
                    return True
                tidied = True
        return False

    def solution(self) -> Array:
        """s without its drift by rounding: on the working rows, and exactly on the held bounds."""
        lower, upper, side = self.lower[: self.n], self.upper[: self.n], self.side[: self.n]
        s = np.clip(self.s + self.reach_targets(), lower, upper)
        return np.where(side < 0, lower, np.where(side > 0, upper, s))


def quadratic_step(
    H: Array,
    g: Array,
    A: Array,
    lower: Array,
    upper: Array,
    weights: Array,
    constraint_noise: Array,
    errors: Array,
    scale: Array,
    radius: float,
    dependent: float,
    flat: float,
    state: Array,
    s: Array,
    y: Array,
    basis: Array,
) -> tuple[float, float, int, bool]:
    """Solve from the given `state`, and fill it, s, and y with ``g + H s = [I A'] y``.

    The trust region is ``|s| <= radius * scale``. A row holds if it is within `constraint_noise`
    of its limits, and depends on others if the sine of its angle to them is below `dependent`.
    Slopes within the `errors` of g, and negative curvature below the share `flat` of H, are not
    followed.

    Returns the value of the quadratic, the length ``max(|s| / scale)``, the number k of directions
    along the held rows, and whether it finished. The last k rows of `basis` span them.
    """
    n, rows = g.size, A * scale
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = 1.0
    units = np.r_[scale, norms]
    limits = np.array([lower, upper, np.r_[np.zeros(n), constraint_noise], units]) / units
    # The bounds that the trust region replaces.
    replaced = limits[0, :n] < -radius, limits[1, :n] > radius
    limits[:2, :n] = np.clip(limits[:2, :n], -radius, radius)
    row_penalties = np.r_[np.full(n, inf), weights * norms]
    limits[3] = np.where(row_penalties < inf, dependent, ACTIVE_SET.dependent_sine)
    C = np.vstack([np.eye(n), rows / norms[:, None]])
    qp = _Programme(H * scale * scale[:, None], g * scale, C, limits, row_penalties)
    qp.start(np.sign(state) * (np.abs(state) != VIOLATED))
    finished = qp.solve(errors * scale, flat)

    u = qp.solution()
    below, above = qp.side[:n] < 0, qp.side[:n] > 0
    state[:], s[:], y[:] = qp.side, u * scale, qp.y / units
    state[:n] *= np.where((below & replaced[0]) | (above & replaced[1]), AT_EDGE, HELD)
    basis[:] = np.hstack([qp.Y, qp.Z]).T * scale
    value = float(u.dot(qp.g + qp.H @ u / 2))
    return value, float(np.abs(u).max()), qp.Z.shape[1], finished
