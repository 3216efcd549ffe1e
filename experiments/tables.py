"""Writing results as CSV and Markdown."""

import csv
from collections.abc import Sequence
from pathlib import Path

Table = Sequence[Sequence[object]]


def write_csv(path: Path, table: Table) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(table)


def markdown(table: Table, digits: int = 2) -> str:
    header, *rows = (
        [f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in table
    )
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]
    )
