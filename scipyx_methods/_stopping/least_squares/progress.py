"""Follows the iterates of a fit, for signs of a stall."""

from math import inf

from ..progress import PATIENCE, PROGRESS, Sign

# A fit crawls when this many steps in a row gain less than a share of the cost and a share of what
# the model promises, or when they leave LINEAR of a gain that is below SETTLING of the cost.
CRAWL, CRAWL_FALL, CRAWL_SHARE = 3, 1e-5, 1e-2
LINEAR, SETTLING = 0.5, 1e-3


class FitProgress:
    def __init__(self) -> None:
        self.lowest_reduction = inf
        self.idle = self.crawled = self.alarms = 0

    def sign(self, cost: float, fall: float, reduction: float, noise: float) -> Sign:
        """From what the last step gained, and what the model says is left."""
        earlier, self.lowest_reduction = (
            self.lowest_reduction,
            min(self.lowest_reduction, reduction),
        )
        self.idle = 0 if fall > noise or reduction < PROGRESS * earlier else self.idle + 1
        if self.idle >= PATIENCE:
            self.idle = 0
            return Sign.STUCK
        if fall <= CRAWL_FALL * cost and fall <= CRAWL_SHARE * reduction:
            self.crawled += (
                CRAWL if fall <= CRAWL_FALL * reduction else 1
            )  # then one step is enough
        elif LINEAR * earlier < reduction <= SETTLING * cost and fall <= reduction:
            self.crawled += 1
        else:
            self.crawled = 0
        if self.crawled < CRAWL << self.alarms:  # each alarm doubles the wait for the next
            return Sign.NEAR
        self.crawled, self.alarms = 0, self.alarms + 1
        return Sign.SLOWED
