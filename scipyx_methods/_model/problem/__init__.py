"""The function being minimised: its points, derivatives and models."""
