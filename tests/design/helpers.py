"""The builders of a design, with their options as keywords."""

from mnartest._design import arrays, formula
from mnartest._design.options import DesignOptions


def build_design(text, data, namespace=None, **options):
    return formula.build_design(text, data, DesignOptions(**options), namespace)


def design_from_arrays(endog, exog, instruments, **options):
    return arrays.design_from_arrays(endog, exog, instruments, DesignOptions(**options))
