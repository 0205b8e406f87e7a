"""Which stages a solve runs, and in what order."""
