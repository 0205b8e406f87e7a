"""Limits on the work that one model may take."""

MAX_FACES = 6  # of the box that one step visits; each costs a factorisation
MAX_HALVINGS = 30
MOST_UPDATES = 30  # each keeps three vectors
# Up to these sizes a sparse matrix, or one known by products, is fastest and safest made dense.
SMALL_SPARSE, SMALL_OPERATOR = 100, 40
