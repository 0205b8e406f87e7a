"""What the user gave: arrays, bounds, options and functions, validated, copied and counted."""
