"""Figures of a result, drawn with matplotlib."""
