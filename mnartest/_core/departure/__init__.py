"""Estimates under a departure from MAR, with no model for the outcome's law."""
