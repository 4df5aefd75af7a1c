"""What is shown of the test of MAR alone."""
