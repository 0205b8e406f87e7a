"""Many curve fits at once."""
