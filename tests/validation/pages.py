"""Write tables into the manual, between a page's pairs of marker comments."""

from tests.validation.common import DOCS


def markdown(table, columns):
    """``columns`` maps a column to its heading, or to its heading and format."""

    def cell(value, spec):
        if isinstance(value, str):
            return value
        return "" if value != value else format(value, spec)

    specs = {k: (v, ".1f") if isinstance(v, str) else v for k, v in columns.items()}
    align = ["---" if isinstance(table[k].iloc[0], str) else "---:" for k in specs]
    rows = [[heading for heading, _ in specs.values()], align]
    for record in table.to_dict("records"):
        rows.append([cell(record[k], spec) for k, (_, spec) in specs.items()])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def filled(page, tables):
    """Return the text of ``page`` with each named table in its place."""
    text = (DOCS / page).read_text(encoding="utf-8")
    for name, table in tables.items():
        head, marker, rest = text.partition(f"<!-- table: {name} -->")
        assert marker, f"{page} has no place for the table {name}"
        text = f"{head}{marker}\n\n{table}\n\n{rest[rest.index('<!-- end -->') :]}"
    return text


def write(page, tables):
    (DOCS / page).write_text(filled(page, tables), encoding="utf-8")
