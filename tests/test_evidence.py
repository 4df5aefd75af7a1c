"""The manual's tables are those of the stored results."""

import pytest

from tests.benchmarks.tables import performance_tables
from tests.validation import pages, tables
from tests.validation.common import DOCS


@pytest.mark.parametrize("page", ["validation.md", "paper-cells.md", "performance.md"])
def test_tables_are_current(page):
    contents = (tables.all_tables() | {"performance.md": performance_tables()})[page]
    assert (DOCS / page).read_text(encoding="utf-8") == pages.filled(page, contents)
