"""What is missing from a table, before any model is chosen."""
