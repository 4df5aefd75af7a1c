"""From users' formulas, columns and arrays to a checked ``Design``."""
