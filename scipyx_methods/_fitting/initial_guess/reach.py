"""The range of each parameter beyond which the model raises, so that the search stays out."""

from math import inf

WITNESSES = 3  # failures that show one limit, as a single one may be due to a combination


class Reach:
    def __init__(self, n: int) -> None:
        # Each entry stands for one end of a range: p[j], and then -p[j].
        self.seen = [-inf] * (2 * n)  # the farthest at which a call has succeeded
        self.failures: list[list[float]] = [[] for _ in range(2 * n)]  # beyond that
        self.limits = [inf] * (2 * n)

    def excludes(self, p: tuple[float, ...]) -> bool:
        return any(end >= limit for end, limit in zip(_ends(p), self.limits, strict=True))

    def succeeded(self, p: tuple[float, ...]) -> None:
        self.seen = list(map(max, self.seen, _ends(p)))

    def failed(self, p: tuple[float, ...]) -> None:
        """It counts if only one parameter lies outside what has worked."""
        outside = [(k, end) for k, end in enumerate(_ends(p)) if end > self.seen[k]]
        if len(outside) == 1:
            k, end = outside[0]
            self.failures[k] = sorted(
                each for each in (*self.failures[k], end) if each > self.seen[k]
            )
            if len(self.failures[k]) >= WITNESSES:
                self.limits[k] = self.failures[k][WITNESSES - 1]


def _ends(p: tuple[float, ...]) -> list[float]:
    return [*p, *(-value for value in p)]
