"""What to optimise: the problem, its variables, and the levels asked of it."""
