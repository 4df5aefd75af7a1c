"""The mixed model for repeated measures, and the outcomes that it completes."""
