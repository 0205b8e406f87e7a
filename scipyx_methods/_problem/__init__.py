"""What the user gave: validated, copied, counted, and differenced where it is missing."""
