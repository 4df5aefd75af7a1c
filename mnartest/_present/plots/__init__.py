"""The plots. Marker, line style and lightness carry the meaning, never hue alone."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib, which is not installed. Install it with: "
        "pip install matplotlib"
    ) from error
