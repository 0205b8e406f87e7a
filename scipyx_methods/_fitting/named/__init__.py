"""`fit`: parameters by name, other likelihoods, and the statistics of the result."""
