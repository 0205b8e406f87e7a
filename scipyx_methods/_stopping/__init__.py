"""When a run ends: measuring the evidence, the one decision, and what is tried before giving up."""
