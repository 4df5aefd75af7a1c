"""The numerical layers. They take and return arrays, and know no names or text.

Matrices hold one variable to a row and one observation to a column, so that a block
of observations is a cheap slice and sums over the support run along the first axis.
"""
