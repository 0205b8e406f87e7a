"""Central differences, and a Hessian, along directions that are conjugate in a method's model.

Along the axes, the errors of differences are magnified by the condition of the Hessian. Along
conjugate directions, each with the step that gives the same second difference, the Hessian is near
a multiple of the identity and nothing is magnified. The same idea underlies Powell (1964) and Brent
(1973, chapter 7). Directions that an active constraint blocks need only one-sided differences.
"""

from math import inf, sqrt

import numpy as np
from scipy.linalg import lu, solve_triangular

from .._kernels import kernels
from .._kernels.routine import Irregular, Measured
from .._kernels.shift import start_vector
from .._problem.objective import Objective
from .._thresholds.routine import FRAME
from .._thresholds.sampling import AUDIBLE, CLEAR
from .._thresholds.stopping import SPOT_CHECK
from .._typing import EPS, TINY, Array
from .outputs import Outputs, Part, Shape, Site


def cholesky_factor(matrix: Array) -> Array | None:
    """The lower one, or None unless the matrix is positive definite."""
    factor = np.empty(matrix.shape)
    definite = not matrix.size or kernels.cholesky(np.ascontiguousarray(matrix), 0.0, factor)
    return np.triu(factor).T if definite else None


def conjugate(factor: Array, rows: Array) -> Array:
    """Rows of unit curvature, from the factor of the curvatures between these."""
    return solve_triangular(factor, rows, lower=True, check_finite=False) if len(rows) else rows


class Frame(Outputs):
    """`S` holds the steps as rows. The first `rank` span the moves that the active set allows."""

    centre: Site  # where the Hessian was measured
    M: Array  # the Hessian of the Lagrangian between the steps

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective)
        self.laid = self.measured = False
        self.S, self.rank, self.stiffness = np.empty((0, objective.n)), 0, np.zeros(objective.n)
        self.hidden_noise = 0.0  # in f, if it is a sum of squares of larger terms

    def drop(self) -> None:
        self.laid = self.measured = False

    def lengths(self, x: Array) -> Array:
        travel = np.abs(x - self.objective.origin)
        return np.minimum(np.maximum(np.abs(x), self.widths), np.maximum(travel, 1.0))

    def differentiate(self, site: Site, parts: list[Part], earlier: Site) -> None:
        """Fill in the rows of these parts. Straight ones are those of the `earlier` iterate."""
        wanted = []
        for part in parts:
            if part.slopes is not None:
                site.J[part.rows] = part.slopes(site.x)
            elif part.shape == Shape.STRAIGHT or (part.shape == Shape.SUSPECTED and not self.laid):
                site.J[part.rows] = earlier.J[part.rows]
            else:
                wanted.append(part)
        self.gradients += bool(wanted) and wanted[0] is self.parts[0]
        if wanted and self.laid and not all(self._place(site, j) for j in range(len(self.S))):
            self.drop()
        if wanted and self.laid:
            self._sample(site, wanted, np.arange(len(self.S)), False)
            self._assemble(site, wanted, earlier.J, False)
        elif wanted:
            self.forward(site, wanted, np.arange(site.x.size))

    def _room(self, x: Array, step: Array) -> float:
        """The greatest multiple of a step that keeps within the bounds."""
        if self.box is None:
            return inf
        limits = np.where(step > 0, self.box.upper, self.box.lower)
        return float(((limits - x) / step).min(where=step != 0, initial=inf))

    def _place(self, site: Site, j: int) -> float:
        """Turn step j so that it fits. Returns the multiple of it for the second sample, or 0."""
        ahead, behind = self._room(site.x, self.S[j]), self._room(site.x, -self.S[j])
        if ahead < min(behind, 2.0):
            self.S[j], ahead, behind = -self.S[j], behind, ahead
        return 0.0 if ahead < 2 else -1.0 if behind >= 1 else 2.0

    def _sample(self, site: Site, parts: list[Part], steps: Array, turning: bool) -> Array:
        """Along these steps. With `turning`, the given derivatives are sampled too."""
        x, backs = site.x, np.array([self._place(site, j) for j in steps])[:, None]
        if not backs.all():
            raise Irregular("The bounds leave no room for differences.")
        ends = x + self.S[steps]
        self.D[steps] = D = (ends if self.box is None else self.box.clip(ends)) - x
        self.turns[steps] = 0.0
        with self.objective.fun.excursion:
            points = np.stack([x + D, x + backs * D], axis=1).reshape(-1, x.size)
            changes = self.changes(site, parts, points if parts else ())
            for part in self.parts if turning else ():
                if part.slopes is not None and part.curves(site):
                    weights, J = site.weights[part.rows], site.J[part.rows]
                    self.turns[steps] += np.reshape(
                        [weights @ (part.slopes(x + d) - J) for d in D], D.shape
                    )
        seconds = np.zeros((steps.size, site.values.size))
        if parts:
            ahead, behind = changes[::2], changes[1::2]
            seconds = 2 * (ahead - behind / backs) / (1 - backs)
            self.ahead[steps], self.seconds[steps] = ahead, seconds
        return seconds @ site.weights + (self.turns[steps] * D).sum(axis=1)

    def bends(self, site: Site) -> Array:
        """The latest second differences of the Lagrangian, without the rows that are straight."""
        bends = (self.turns * self.D).sum(axis=1)
        for part in self.differenced:
            if part.curves(site):
                bends += self.seconds[:, part.rows] @ site.weights[part.rows]
        return bends

    def _eliminate(self) -> None:
        """Choose a variable for each step to stand for. `T` inverts the steps in those."""
        k = len(self.D)
        self.pivots = (
            np.argsort(lu((self.D / self.sizes).T, p_indices=True)[0])[:k]
            if k
            else self.D[:0, 0].astype(int)
        )
        try:
            self.T = np.linalg.inv(self.D[:, self.pivots])
        except np.linalg.LinAlgError:
            raise Irregular("The difference steps are lost in the rounding of x.") from None

    def _assemble(self, site: Site, parts: list[Part], kept: Array, again: bool) -> None:
        """The Jacobian from the samples, and one-sided differences in the variables that are left.

        If it is taken `again` at a point, only straight rows lack those.
        """
        self._eliminate()
        kept, others = kept.copy(), np.delete(np.arange(site.x.size), self.pivots)
        if lacking := [part for part in parts if not again or part.shape >= Shape.SUSPECTED]:
            with self.objective.fun.excursion:
                self.forward(site, lacking, others)
        slopes = self.ahead - self.seconds / 2
        for part in parts:
            J = site.J[part.rows]
            J[:, self.pivots] = (
                self.T @ (slopes[:, part.rows] - self.D[:, others] @ J[:, others].T)
            ).T
            if part.shape >= Shape.SUSPECTED:
                misfit = np.abs(J - kept[part.rows]) @ self.forward_steps(site.x) / site.x.size
                straight = (misfit <= self.rounding(site)[part.rows]).all()
                part.shape = Shape.STRAIGHT if straight else Shape.CURVED
        site.central = True

    def aim(self, site: Site, value: float, fall: float) -> None:
        """Set the `target` second difference, for a Lagrangian of this size and this `stiffness`.

        If it varies by S, truncation balances noise at ``noise (S / noise)^(1/3)``.
        """
        x, lengths = site.x, self.lengths(site.x)
        squares, climb = (float(np.sum((self.stiffness * each) ** 2)) for each in (x, lengths))
        self.sizes = np.maximum(np.maximum(np.abs(x), lengths), np.abs(x - self.objective.origin))
        size = max(value, min(fall, climb))
        self.hidden_noise = EPS * sqrt(abs(site.values[0]) * squares)
        self.noise = (
            EPS * (size + EPS * squares) + self.hidden_noise * bool(self.differenced) + TINY
        )
        self.target = self.noise * max(np.cbrt(min(size, max(fall, climb)) / self.noise), CLEAR)

    def reaches(self) -> Array:
        """The length of each step, over the longest that is allowed."""
        return np.abs(self.S / self.sizes).max(axis=1) / FRAME.longest

    def _stretch(self, factors: Array | float) -> None:
        self.S *= np.minimum(factors, 1 / self.reaches())[:, None]

    def lay(self, site: Site, known: bool, turning: bool, value: float, fall: float) -> None:
        """Differentiate again at the iterate, along the rows of S, with steps that suit f.

        If the model is `known`, they are of unit curvature in it. Otherwise they are axes.
        """
        parts, (k, n), x = self.differenced, self.S.shape, site.x
        self.D, self.turns = np.zeros((2, k, n))
        self.ahead, self.seconds = np.zeros((2, k, site.values.size))
        self.gradients += self.parts[0].slopes is None
        self.aim(site, value, fall)
        # Only values can correct a first step, so gradients allow for x being mere offset.
        sizes = np.maximum(np.abs(x), self.widths)
        if self.parts[0].slopes is not None:
            sizes = np.maximum(self.lengths(x), np.cbrt(EPS) * np.abs(x))
        self._stretch(sqrt(self.target) if known else np.cbrt(EPS) * self.S @ sizes)
        bends = np.abs(self._sample(site, parts, np.arange(k), turning))
        if not known:
            axes = np.abs(self.D).argmax(axis=1)
            self.stiffness[axes] = np.sqrt(bends) / np.abs(self.D[np.arange(k), axes])
            self.aim(site, value, fall)
        for attempt in range(FRAME.attempts + 1 if any(p.curves(site) for p in parts) else 0):
            faint = (bends < FRAME.least_bend * self.target) & (self.reaches() <= 0.5)
            if not (off := faint | (bends > FRAME.most_bend * self.target)).any():
                break
            if attempt == FRAME.attempts:
                raise Irregular("Second differences show a kink, or noise.")
            self._stretch(
                np.where(off, np.sqrt(self.target / np.maximum(bends, AUDIBLE * self.noise)), 1.0)
            )
            bends[off] = np.abs(self._sample(site, parts, np.flatnonzero(off), turning))
        if parts:
            self._assemble(site, parts, site.J, True)
        else:
            self._eliminate()
        self.laid, self.measured = True, False

    def fill_hessian(self, site: Site) -> float:
        """Complete M from the latest samples' corners. Returns its error on a unit diagonal."""
        turned, bends, rank = self.turns @ self.D.T, self.bends(site), self.rank
        self.M, sizes = (turned + turned.T) / 2, np.sqrt(np.abs(bends[:rank])) + TINY
        asymmetry = np.abs(turned - turned.T)[:rank, :rank] / sizes / sizes[:, None]
        error = float(asymmetry.max(initial=FRAME.least_error))
        if curved := [part for part in self.differenced if part.curves(site)]:
            error = max(error, AUDIBLE * self.noise / np.abs(bends[:rank]).min(initial=inf))
            a, b = np.tril_indices(len(bends), -1)
            with self.objective.fun.excursion:
                corners = self.changes(site, curved, site.x + self.D[a] + self.D[b])
            for part in curved:
                mixed = (corners - self.ahead[a] - self.ahead[b])[:, part.rows] @ site.weights[
                    part.rows
                ]
                self.M[a, b] = self.M[b, a] = self.M[a, b] + mixed
        np.fill_diagonal(self.M, bends)
        if not np.isfinite(self.M).all():
            raise Irregular("A difference has left the domain of a function.")
        return error

    def exceeds(self, share: float) -> Array | None:
        """The factor of M, less this share of its diagonal, along the first `rank` steps."""
        part = self.M[: self.rank, : self.rank]
        lessened = part - share * np.diag(part.diagonal())
        return cholesky_factor(lessened) if share < 1 or not self.rank else None

    def resolve(self, site: Site, error: float) -> bool:
        """If M is clearly definite, make the steps conjugate in it. False unless f is regular."""
        if self.exceeds(FRAME.resolved * error) is None or (factor := self.exceeds(0.0)) is None:
            return False
        self.S[: self.rank] = conjugate(factor, sqrt(self.target) * self.D[: self.rank])
        self.measured, self.centre = bool((self.reaches()[: self.rank] <= 1).all()), site
        return self.measured

    def in_variables(self) -> Measured:
        """The measured Hessian, if the steps move as many variables as there are steps."""
        matrix, steps = np.zeros((self.steps.size,) * 2), self.steps.copy()
        part = self.T @ self.M @ self.T.T
        matrix[np.ix_(self.pivots, self.pivots)] = (part + part.T) / 2
        steps[self.pivots] = 1 / np.linalg.norm(self.T, axis=1)
        return Measured(matrix, steps, self.noise)

    def serves(self, site: Site, nearby: float) -> bool:
        """Whether the measured Hessian holds at the iterate."""
        if not self.measured or site is self.centre:
            return self.measured
        near = kernels.max_abs((site.x - self.centre.x) / self.lengths(site.x)) <= nearby
        if any(part.slopes is not None and part.curves(site) for part in self.parts):
            return near
        misfit = np.abs(self.bends(site)[: self.rank] / self.target - 1).max(initial=0.0)
        return bool(misfit <= (FRAME.nearby_misfit if near else FRAME.distant_misfit))

    def spot_check(self, site: Site) -> bool:
        """Whether the Lagrangian rises as the Hessian says, well beyond its difference steps."""
        if not self.rank:
            return True
        # The stiffest count most, as a kink would be among them.
        weights = np.copysign(1 / self.reaches()[: self.rank], start_vector(self.rank))
        step = weights @ self.S[: self.rank] * sqrt(2 * SPOT_CHECK.rise / weights.dot(weights))
        step = step if self._room(site.x, step) >= 1 else -step
        if self._room(site.x, step) < 1:
            return False
        x = site.x + step if self.box is None else self.box.clip(site.x + step)
        values, parts = site.values + site.J @ (x - site.x), [p for p in self.parts if p.fun]
        with self.objective.fun.excursion:
            for part in parts:
                assert part.fun is not None
                found = part.fun(x)
                values[part.rows] = found[0] if type(found) is tuple else found
        rise = site.weights @ (values - site.values - site.J @ (x - site.x))
        ratio = rise / (SPOT_CHECK.rise * self.target)
        sound = self.follow_shapes(site, x, values)
        return sound and bool(1 / SPOT_CHECK.agreement < ratio < SPOT_CHECK.agreement)
