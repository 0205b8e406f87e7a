"""When a stage ends: measuring the evidence, deciding, and what is tried before giving up."""
