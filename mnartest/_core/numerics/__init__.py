"""Blocks of rows, linear algebra and Newton's method."""
