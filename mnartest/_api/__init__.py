"""The public classes and functions. They are thin, and hold the docstrings."""
