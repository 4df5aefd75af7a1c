"""The flags that say what a summary or a report is to answer, and at what length."""

from __future__ import annotations

from mnartest._cli.arguments import Options

QUESTION: Options = {
    "term": {
        "metavar": "NAME",
        "help": "the coefficient, or a contrast such as 'a - b', that it is about",
    },
    "null": {
        "metavar": "NUMBER",
        "type": float,
        "help": "the value to test it against, such as a margin; the default is 0",
    },
    "full": {"action": "store_true", "help": "print every table and remark"},
}
