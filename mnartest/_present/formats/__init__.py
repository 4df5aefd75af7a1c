"""One module to a format. Each has ``render(document)`` and ``render_table(table)``."""
