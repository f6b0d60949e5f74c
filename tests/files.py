"""Where the samples lie, and files that tests write."""

import io
from pathlib import Path

from openpyxl import Workbook

SAMPLES = Path(__file__).resolve().parent / "samples"
EXAMPLES = SAMPLES.parent.parent / "examples"


def written(folder, content, name="input"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def workbook(**sheets):
    """An xlsx file with a sheet of rows for each keyword."""
    book, file = Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
