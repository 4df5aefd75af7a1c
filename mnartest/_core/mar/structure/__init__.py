"""The search for structure in the covariates that the smooth basis misses."""
