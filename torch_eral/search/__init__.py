"""Running a search: `solve`, ask and tell, their options, and checkpoints."""
