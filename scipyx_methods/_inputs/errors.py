"""Which errors of the user's end a run, even at a point of our own invention."""


class Stopped(Exception):
    """Carries the user's StopIteration through maps and generators, which take it for their own."""


def is_fatal(error: BaseException) -> bool:
    """Whether an error ends the run wherever it is raised."""
    fatal = StopIteration, Stopped, MemoryError
    return not isinstance(error, Exception) or isinstance(error, fatal)
