"""The row of numbers in which the routine fit keeps its state."""

# It holds these, then the parameters, then the inverse of J'J.
OUTCOME, COST, ITERATIONS, CALLS, TRIALS, JACOBIANS, PARAMETERS = range(7)
# The outcomes. `UNDEFINED` means that the cost at the start is not finite.
WAITING, CONVERGED, UNFINISHED, UNDEFINED = range(4)
