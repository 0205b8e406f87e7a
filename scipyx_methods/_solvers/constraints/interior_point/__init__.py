"""The interior-point method, for large sparse problems."""
