"""Estimators of the response probability and of the instrument's distribution."""
