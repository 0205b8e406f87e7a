"""The function being minimised: its values, its derivatives and its models."""
