"""The runner of plans, with its budget, its monitor and the reading of options."""
