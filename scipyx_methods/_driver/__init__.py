"""The one loop that every method runs: options, stopping, reporting and the result."""
