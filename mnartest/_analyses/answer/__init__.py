"""The answer to one question, from which every sentence about it is written."""
