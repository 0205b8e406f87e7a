"""The routine solver: an accelerator for small regular problems, which hands over all others."""
