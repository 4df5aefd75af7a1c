import numpy as np
import pytest

from mnartest._base.errors import MNARTestError
from mnartest._design.design import Variable
from mnartest._design.instruments import check_cells
from mnartest._design.rank import first_dependent

A, B, C = np.random.default_rng(0).normal(size=(3, 500))
ONE = np.ones(500)
YEAR = 2000.0 + np.arange(500) % 21


@pytest.mark.parametrize("units", [1.0, 1e-6, 1e11, 1e-200, 1e200])
@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ([ONE, A, B], None),
        ([ONE, A, A + 1e-5 * B], None),
        ([ONE, 1.7e9 + A, 1.7e9 + B], None),
        ([A > 0, A <= 0, 1.7e9 + B], None),
        ([ONE, YEAR, YEAR**2, YEAR**3], None),
        ([A, A + 1], None),
        ([ONE, A, C, B, A - B], (4, [1, 3])),
        ([A, A + 1, ONE], (2, [0, 1])),
        ([ONE, A > 0, A <= 0], (2, [0, 1])),
        ([ONE, 1.7e9 + A, (1.7e9 + A) / 3], (2, [1])),
        ([ONE, 1.7e9 + A, 1.7e9 + B, A - B], (3, [1, 2])),
        ([ONE, 0 * A], (1, [])),
        ([ONE, (A + 0.1) - A], (1, [0])),
    ],
)
def test_dependence_is_found_in_any_units(columns, expected, units):
    x = np.column_stack(columns).astype(float)
    x[:, 1] *= units
    assert first_dependent(x, None) == expected


def test_only_the_chosen_rows_count_in_every_block():
    a, b = np.random.default_rng(1).normal(size=(2, 200_000))
    x = np.c_[np.ones_like(a), a, np.where(b > 0, a, b)]
    assert first_dependent(x, b > 0) == (2, [1])
    assert first_dependent(x, None) is None


def test_cells_of_a_row_or_two_do_not_convict_an_instrument():
    pairs = Variable("pair", np.arange(500.0) // 2, tuple(map(str, range(250))))
    rare = Variable("z", 1.0 * (np.arange(500) < 2))
    check_cells([pairs], [rare])
    with pytest.raises(MNARTestError, match="each cell of 'pair'"):
        check_cells([pairs], [Variable("z", np.repeat(A[:250], 2))])


def test_a_periodic_number_with_many_values_is_not_taken_for_a_factor():
    cluster = np.arange(12_000) % 40
    check_cells([Variable("u", A[cluster])], [Variable("z", A[40 + cluster])])
    with pytest.raises(MNARTestError, match="each cell of 'u'"):
        check_cells(
            [Variable("u", A[cluster % 10])], [Variable("z", A[40 + cluster % 10])]
        )
