"""What users see of a sensitivity analysis."""
