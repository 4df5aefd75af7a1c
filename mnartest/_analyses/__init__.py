"""The analyses. Each takes a design or a fitted record, and returns a frozen record."""
