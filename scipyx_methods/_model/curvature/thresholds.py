"""Limits on the work that one model may take."""

MAX_FACES = 6  # of the box that one step visits; each costs a factorisation
MAX_HALVINGS = 30
MOST_UPDATES = 30  # each keeps three vectors
