"""Simulation: the paper's synthetic design, and a runner for studies of any design."""

from mnartest.simulate._paper import paper_design
from mnartest.simulate._study import replicate, run_study

__all__ = ["paper_design", "replicate", "run_study"]
