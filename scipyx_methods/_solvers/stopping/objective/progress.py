"""Follows the iterates of a scalar objective, for signs of the end or of trouble."""

from math import frexp, inf, ldexp

from ...._kernels import kernels
from ...._model.problem.objective import Objective
from ...._model.problem.point import Point
from ...._model.problem.thresholds import HORIZON
from ...._outcome import Outcome, Reached
from ...._typing import EPS
from ...steps.thresholds import LINE_SEARCH
from ..progress import Sign
from ..thresholds import ESTIMATE, KINK, OBJECTIVE_PROGRESS, STALL, UNBOUNDED_RUN


class ObjectiveProgress:
    """With `by_newton`, the steps follow the true Hessian."""

    def __init__(self, objective: Objective, patience: int, by_newton: bool) -> None:
        self.objective, self.patience, self.by_newton = objective, patience, by_newton
        self.lowest_f = self.lowest_g = self.g_norm = self.earlier_g = inf
        self.iterations = self.idle = self.level_steps = 0
        self.on_plateau = 0.0, inf  # the last fall and step there
        self.pace = inf  # the mean fall in a step, over the second half of the run
        self.window_fall = inf  # over a window of steps, if one has just ended
        self.f_halfway = self.f_lately = inf
        self.trials = objective.trials
        self.travel = self.last_fall = 0.0
        self.first_scale = 0.0  # of f: its first value and its first fall

    def resume(self, outcome: Outcome[Reached]) -> None:
        """Count the steps of a routine stage, but for the last, which is about to be noted."""
        assert outcome.previous is not None and outcome.learnt is not None
        self.iterations, self.g_norm = outcome.counts.nit - 1, outcome.previous.optimality
        self.first_scale = outcome.learnt.first_scale
        if outcome.learnt.levelled:
            self.level_steps = OBJECTIVE_PROGRESS.level_steps - 1
            self.on_plateau = inf, kernels.max_distance(outcome.latest.x, outcome.previous.x)

    def note(self, point: Point, previous: Point | None, g_norm: float) -> None:
        objective, self.earlier_g, self.g_norm = self.objective, self.g_norm, g_norm
        if previous is None:
            return
        self.iterations += 1
        self.travel = kernels.max_distance(point.x, objective.origin)
        self.last_fall = abs(previous.f - point.f)
        self.first_scale = self.first_scale or abs(previous.f) + self.last_fall
        self.window_fall = inf
        if self.iterations % OBJECTIVE_PROGRESS.window == 0:
            self.window_fall, self.f_lately = self.f_lately - objective.best.f, objective.best.f
        if self.iterations.bit_count() == 1:
            self.pace = 2 * (self.f_halfway - objective.best.f) / self.iterations
            self.f_halfway = objective.best.f
        # As 1 - fidelity falls, its values come to be whole multiples of the rounding of 1.
        if 0 < (size := abs(point.f)) < (fall := objective.fall(point)) and self.last_fall:
            grain = min(_last_bit(point.f), _last_bit(previous.f) or inf)
            cancels = OBJECTIVE_PROGRESS.lost_digits * EPS * size <= grain <= ESTIMATE.aim * fall
            objective.grain = grain if cancels else 0.0

    @property
    def at_checkpoint(self) -> bool:
        steps = self.iterations
        return steps >= UNBOUNDED_RUN.first_checkpoint and steps.bit_count() == 1

    def is_beyond_limits(self, point: Point) -> bool:
        low = point.f < -HORIZON and point.f < -HORIZON * abs(self.objective.first_value)
        return low or self.travel > min(HORIZON, self.objective.farthest)

    def ran_away(self, point: Point) -> bool:
        box = self.objective.box
        if not point.f < -UNBOUNDED_RUN.ran_away * self.first_scale < 0:
            return False
        return box is None or not box.active_mask(point.x)[self.objective.travel(point).argmax()]

    def trouble(self, point: Point, previous: Point) -> Sign | None:
        objective, g_norm, limits = self.objective, self.g_norm, OBJECTIVE_PROGRESS
        visible, differences = limits.visible_noises * objective.noise(point), objective.differences
        # A step within those of the differences has not been guided by them, however far f falls.
        unguided = bool(differences and (abs(point.x - previous.x) < differences.steps).all())
        trials, self.trials = objective.trials - self.trials, objective.trials
        struggled = trials > limits.struggle and g_norm > STALL.progress * self.earlier_g
        # From a warm start there is no fall by which such a step would look futile.
        unguided = unguided or (struggled and self.last_fall <= KINK.slight_fall * abs(point.f))
        if point.f < self.lowest_f - visible and not unguided:
            self.lowest_f, self.lowest_g, self.idle = point.f, g_norm, 0
        elif g_norm < STALL.progress * self.lowest_g:
            self.lowest_g, self.idle = g_norm, 0
        elif self.last_fall <= visible or unguided:
            self.idle += 1
        futile = limits.futile * min(abs(point.f), objective.fall(point))
        if self.idle > self.patience or (struggled and self.last_fall <= futile):
            self.idle = 0
            return Sign.STUCK
        return Sign.STALLED if self.by_newton and self.window_fall <= futile else None

    def looks_finished(self, point: Point, previous: Point, share: float) -> bool:
        """Whether the next step looks no longer than this share of the travel."""
        objective = self.objective
        if self.iterations == 1 and self.last_fall <= LINE_SEARCH.warm * abs(point.f):
            return True
        # It will be about as much shorter than the last as the gradient is smaller.
        moved = kernels.max_distance(point.x, previous.x)
        if moved * self.g_norm <= share * self.travel * self.earlier_g:
            return True
        return self.last_fall <= max(objective.noise(point), share * share * objective.fall(point))

    def has_levelled(self, point: Point, previous: Point) -> bool:
        """Whether three steps have kept their length and gained ever less, as on a plateau."""
        limits, fall = OBJECTIVE_PROGRESS, self.last_fall
        earlier_fall, earlier_step = self.on_plateau
        slight = fall <= limits.futile * min(abs(point.f), self.objective.fall(point))
        step = kernels.max_distance(point.x, previous.x) if slight else inf
        steady = limits.steady * earlier_step <= step <= earlier_step / limits.steady < inf
        fading = fall <= limits.fading * earlier_fall
        self.level_steps = self.level_steps + 1 if steady and fading else 0
        self.on_plateau = fall, step
        return self.level_steps == limits.level_steps

    def too_coarse(self, point: Point, previous: Point) -> bool:
        objective, steps = self.objective, OBJECTIVE_PROGRESS.coarse_steps
        faint = self.last_fall < steps * steps * objective.noise(point)
        return faint or objective.unresolved(point.x - previous.x, 1 / steps)


def _last_bit(value: float) -> float:
    mantissa, exponent = frexp(value)
    digits = int(ldexp(mantissa, 53))
    return ldexp(digits & -digits, exponent - 53)
