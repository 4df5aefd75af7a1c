"""What needs an instrument: its distribution, and the pseudo-likelihood."""
