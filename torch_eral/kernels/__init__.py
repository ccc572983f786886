"""Faster twins of the hot operations in `ops`, and the choice between them."""
