"""The outcome model: families and links."""
