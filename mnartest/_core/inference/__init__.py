"""The test statistics, and the engine that runs the stages in order."""
