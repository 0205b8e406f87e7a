"""A local minimiser of an elastic quadratic programme, by a primal active-set method::

    minimise  g.s + s.H s / 2 + sum(weights * distance of A s from its limits)

over the bounds and a trust region, which is a box. H may be indefinite or zero, and the rows may
be dependent or inconsistent. A row of infinite weight must hold at s = 0, and is never violated.
This is the subproblem of Fletcher's Sl1QP ("Practical Methods of Optimization", 1987, 12.3).

Bounds and rows are numbered together, bounds first. The `state` of each is 0 between its limits,
or negative for the lower one and positive for the upper one, with one of the sizes below.
"""

from math import inf

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dpstrf

from .._typing import EPS, Array

HELD, VIOLATED, AT_EDGE = 1, 2, 3  # on its limit, beyond it, or on the edge of the trust region
DEPENDENT = 1e-12  # the sine of the angle to the others, below which a hard row adds nothing
LEAST_SINE = 1e-11  # the smallest such limit that a caller sets, for rows that are exact
ROUNDINGS = 30.0  # in a slope or a pivot
DEGENERATE = 8  # steps of no length, after which Bland's rule picks the row to release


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
        self.working, self.side[:] = [], 0
        self.factorize()
        for i in np.flatnonzero(wanted):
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
        hard &= np.abs(change) > DEPENDENT * np.linalg.norm(move)
        t = max(float((room[hard] / change[hard]).min(initial=1.0)), 0.0)
        self.s = t * move
        if t < 1:
            limit = np.where(wanted < 0, self.lower, self.upper)
            self.hold(wanted * (np.abs(limit - self.C @ self.s) <= self.constraint_noise))
        self.side = np.where(self.side != 0, self.side, VIOLATED * self.beyond())

    def beyond(self) -> Array:
        """Which limit each row is clearly beyond."""
        values, constraint_noise = (
            self.C @ self.s,
            self.constraint_noise + self.dependent * np.linalg.norm(self.s),
        )
        outside = (values > self.upper + constraint_noise).astype(np.intp) - (
            values < self.lower - constraint_noise
        )
        return outside * (self.weights < inf)

    def slope(self) -> tuple[Array, float]:
        """The gradient on the present piece, and its rounding."""
        violated = np.abs(self.side) == VIOLATED
        self.y[:] = np.where(violated, -np.copysign(self.weights, self.side), 0.0)
        second_difference = self.H @ self.s
        size = np.abs(self.g).max() + np.abs(second_difference).max() + np.abs(self.y).max()
        return self.g + second_difference - self.y @ self.C, ROUNDINGS * EPS * size

    def split(self) -> tuple[Array, Array]:
        """Conjugate directions along the working rows: of unit curvature, and of none or less."""
        Z, floor = self.Z, ROUNDINGS * EPS * self.largest
        reduced = Z.T @ self.H @ Z
        if not reduced.diagonal().max(initial=0.0) > floor:
            return Z[:, :0], Z
        factor, order, rank, _ = dpstrf(reduced, tol=floor, lower=True)
        Z = Z[:, order - 1]
        convex = solve_triangular(factor[:rank, :rank], Z[:, :rank].T, lower=True).T
        return convex, Z[:, rank:] - convex @ factor[rank:, :rank].T

    def curving_down(self, others: Array, flat: float) -> Array | None:
        """A direction of clearly negative curvature, from one or two of the `others`."""
        second_differences = others.T @ self.H @ others
        if not second_differences.size:
            return None
        i, j = np.unravel_index(np.abs(second_differences).argmax(), second_differences.shape)
        p = (
            others[:, i]
            if i == j
            else others[:, i] - np.sign(second_differences[i, j]) * others[:, j]
        )
        return p if p @ self.H @ p < -flat * self.largest * p.dot(p) else None

    def advance(self, p: Array, slope: float, newton: bool) -> tuple[bool, float]:
        """Go to the first minimum along p. Whether that changed the piece, and how far it was."""
        values, change, side = self.C @ self.s, self.C @ p, self.side
        second_difference = -slope if newton else float(p @ self.H @ p)
        moving = (np.abs(side) != HELD) & (np.abs(change) > self.dependent * np.linalg.norm(p))
        t, changed = 0.0, False
        while True:
            # The limit that each row meets next. One that moves further out meets none.
            meets = np.where(side == 0, np.sign(change), np.sign(side)).astype(np.intp)
            ahead = moving & (side * change <= 0)
            limit = np.where(meets < 0, self.lower, self.upper)
            times = np.where(
                ahead, np.maximum((limit - values) / np.where(ahead, change, 1), t), inf
            )
            first = float(times.min())
            if second_difference > 0 and -slope / second_difference <= first:
                t = max(-slope / second_difference, t)
                break
            if first == inf:
                break
            i = int(np.where(times == first, np.abs(change), 0.0).argmax())
            t, slope, changed = first, slope + self.weights[i] * abs(change[i]), True
            if slope + second_difference * t >= 0:
                side[i] = meets[i]
                self.working.append(i)
                self.factorize()
                break
            side[i] = 0 if side[i] else VIOLATED * meets[i]
        self.s += t * p
        return changed, t

    def release(self, q: Array, rounding: float, errors: Array, by_order: bool) -> Array | None:
        """Let go of a row whose multiplier is out of range. Returns the way off it, if any."""
        rows = np.array(self.working, np.intp)
        if not rows.size:
            return None
        ways = solve_triangular(self.R, self.Y.T)  # each moves one row by 1, and no other
        y, weights, side = ways @ q, self.weights[rows], self.side[rows]
        equal = self.lower[rows] == self.upper[rows]
        least = np.where(equal | (side > 0), -weights, 0.0)
        most = np.where(equal | (side < 0), weights, 0.0)
        self.y[rows] = np.clip(y, least, most)
        violations = np.maximum(least - y, y - most)
        wrong = violations > rounding * np.linalg.norm(ways, axis=1) + np.abs(ways) @ errors
        if not wrong.any():
            return None
        k = int(np.where(wrong, -rows if by_order else violations, -inf).argmax())
        self.side[rows[k]] = 0 if self.y[rows[k]] == 0 else -VIOLATED * np.sign(y[k])
        del self.working[k]
        self.factorize()
        return ways[k] * np.sign(self.y[rows[k]] - y[k])

    def solve(self, errors: Array, flat: float) -> bool:
        """False if the iterations ran out, which leaves a point that is no worse than the start."""
        settled, way, idle, tidied = False, None, 0, False
        for _ in range(100 + 10 * len(self.C)):
            (q, rounding), (convex, others) = self.slope(), self.split()
            newton, p = False, None
            if way is not None and others.size:  # a Newton step might lead back to the row
                p = way
            elif not settled and convex.size:
                newton, p = True, -convex @ (q @ convex)
            else:
                slopes = q @ others
                heard = rounding * np.linalg.norm(others, axis=0) + errors @ np.abs(others)
                if (np.abs(slopes) > heard).any():
                    p = -others @ np.where(np.abs(slopes) > heard, slopes, 0.0)
                elif (p := self.curving_down(others, flat)) is not None and q.dot(p) > 0:
                    p = -p
            way = None
            if p is not None:
                changed, t = self.advance(p, float(q.dot(p)), newton) if p.any() else (False, 1.0)
                settled, idle = newton and not changed, idle + 1 if t == 0 else 0
                continue
            settled, way = False, self.release(q, rounding, errors, idle > DEGENERATE)
            if way is None:
                # A row that depends on held ones can be left on its limit, yet count as violated.
                only_just = (np.abs(self.side) == VIOLATED) & (self.beyond() == 0)
                if tidied or not only_just.any():
                    return True
                self.side[only_just], tidied = 0, True
        return False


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
    Slopes
    within the `errors` of g, and negative curvature below the share `flat` of H, are not followed.

    Returns the value of the quadratic, the length ``max(|s| / scale)``, the number k of directions
    along the held rows, and whether it finished. The last k rows of `basis` span them.
    """
    n, rows = g.size, A * scale
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = 1.0
    units = np.r_[scale, norms]
    limits = np.array([lower, upper, np.r_[np.zeros(n), constraint_noise], units]) / units
    edge = limits[0, :n] < -radius, limits[1, :n] > radius
    limits[:2, :n] = np.clip(limits[:2, :n], -radius, radius)
    row_penalties = np.r_[np.full(n, inf), weights * norms]
    limits[3] = np.where(row_penalties < inf, dependent, DEPENDENT)
    C = np.vstack([np.eye(n), rows / norms[:, None]])
    qp = _Programme(H * scale * scale[:, None], g * scale, C, limits, row_penalties)
    qp.start(np.sign(state) * (np.abs(state) != VIOLATED))
    finished = qp.solve(errors * scale, flat)

    u = np.clip(qp.s + qp.reach_targets(), qp.lower[:n], qp.upper[:n])
    below, above = qp.side[:n] < 0, qp.side[:n] > 0
    u = np.where(below, qp.lower[:n], np.where(above, qp.upper[:n], u))
    state[:], s[:], y[:] = qp.side, u * scale, qp.y / units
    state[:n] *= np.where((below & edge[0]) | (above & edge[1]), AT_EDGE, HELD)
    basis[:] = np.hstack([qp.Y, qp.Z]).T * scale
    value = float(u.dot(qp.g + qp.H @ u / 2))
    return value, float(np.abs(u).max()), qp.Z.shape[1], finished
