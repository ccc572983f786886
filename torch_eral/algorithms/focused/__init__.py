"""Focused ERAL, the default algorithm."""
