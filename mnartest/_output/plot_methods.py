"""The plotting methods of the results."""


class PlotMethods:
    """Plots of the results."""
