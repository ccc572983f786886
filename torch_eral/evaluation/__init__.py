"""Calling users' code: modules, NumPy functions, pymoo problems and other programs."""
