"""Follows the iterates of a fit, for signs of a stall."""

from math import inf
from typing import NamedTuple

from ..progress import Sign
from ..thresholds import STALL


class FitProgressThresholds(NamedTuple):
    # A fit crawls after this many slow steps in a row. Fewer would call for the true Hessian, which
    # is dear, after a passing setback.
    crawl_steps: int = 3
    # A step is slow if it achieves less than `crawl_fall` of the cost and less than `crawl_share`
    # of the predicted reduction.
    crawl_fall: float = 1e-5
    crawl_share: float = 1e-2
    # It is also slow if it leaves the share `linear_rate` of a predicted reduction below `settling`
    # of the cost: with large residuals, Gauss-Newton converges only linearly.
    linear_rate: float = 0.5
    settling: float = 1e-3


FIT_PROGRESS = FitProgressThresholds()


class FitProgress:
    def __init__(self) -> None:
        self.lowest_reduction = inf
        self.idle = self.crawled = self.alarms = 0

    def sign(self, cost: float, fall: float, reduction: float, noise: float) -> Sign:
        """From the actual reduction `fall` of the last step, and the predicted one of the next."""
        earlier, limits = self.lowest_reduction, FIT_PROGRESS
        self.lowest_reduction = min(earlier, reduction)
        self.idle = 0 if fall > noise or reduction < STALL.progress * earlier else self.idle + 1
        if self.idle >= STALL.patience:
            self.idle = 0
            return Sign.STUCK
        stalled = fall <= min(limits.crawl_fall * cost, limits.crawl_share * reduction)
        if stalled:
            futile = fall <= limits.crawl_fall * reduction  # then one step is enough
            self.crawled += limits.crawl_steps if futile else 1
        elif max(limits.linear_rate * earlier, fall) < reduction <= limits.settling * cost:
            self.crawled += 1
        else:
            self.crawled = 0
        # Each alarm doubles the wait for the next.
        if self.crawled < limits.crawl_steps << self.alarms:
            return Sign.NEAR
        self.crawled, self.alarms = 0, self.alarms + 1
        return Sign.STALLED if stalled else Sign.SLOWED
