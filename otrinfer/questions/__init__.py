"""What is asked of a finished fit: gains, effects, subgroups, held-out value, checks, bounds."""
