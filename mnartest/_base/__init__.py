"""Errors, wording, argument checks, progress and parallel runs."""
