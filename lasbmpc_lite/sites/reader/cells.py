"""A CSV file, an xlsx file or a DataFrame as a grid of text cells, indexed by line number."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from pathlib import Path

import chardet
import openpyxl
import pandas as pd

from lasbmpc_lite.support.storage import PathLike

MAX_BYTES = 1_000_000_000
MAX_CELLS = 200_000_000
SAMPLE = 400  # lines that decide the separator and the layout
#: A table of numbers has too few letters to tell one code page from another. They agree on digits anyway.
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]

Source = PathLike | pd.DataFrame | pd.Series


def read_cells(source: Path | pd.DataFrame | pd.Series) -> tuple[pd.DataFrame, str]:
    """The non-blank rows, and the separator ("" if none)."""
    if isinstance(source, Path):
        cells, separator = _file(source)
    else:
        row_numbers = pd.api.types.is_integer_dtype(source.index) and source.index.name is None
        cells, separator = _csv(source.to_csv(index=not row_numbers, float_format="%.17e"))
    cells = pd.DataFrame({k: [*map(str.strip, cells[k].tolist())] for k in cells}, dtype=object)
    cells.index, cells.columns = cells.index + 1, range(1, cells.shape[1] + 1)
    cells = cells[(cells.to_numpy() != "").any(axis=1)]
    if cells.empty:
        raise ValueError("the file is empty")
    return cells, separator


def limit(size: int, most: int, what: str) -> None:
    if size > most:
        raise ValueError(f"{size:,} {what} are past the size limit of {most:,}")


def _file(path: Path) -> tuple[pd.DataFrame, str]:
    limit(path.stat().st_size, MAX_BYTES, "bytes")
    data = path.read_bytes()
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise ValueError("this is an xls, gzip, PDF or encrypted file: save it as CSV or xlsx")
    if data.lstrip(codecs.BOM_UTF8).startswith(b"<?xml"):
        raise ValueError("this is XML, which is not read: download the same data as CSV")
    if data.startswith(b"PK\x03\x04"):
        if b"[Content_Types].xml" not in data:
            raise ValueError("this is a zip archive: unpack it, and pass the file that it holds")
        return _sheet(data), ""
    encoding = chardet.detect(data, max_bytes=MAX_BYTES, include_encodings=ENCODINGS)["encoding"]
    if encoding is None:
        raise ValueError("this is no text: the file is damaged, or neither CSV nor xlsx")
    return _csv(data.decode(encoding, "replace"))


def _csv(text: str) -> tuple[pd.DataFrame, str]:
    text = re.sub("\r\n?", "\n", text).replace("\xa0", " ").replace("\u202f", " ")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds a zero byte: the file is damaged, or neither CSV nor xlsx")
    lines = text[:1_000_000].split("\n")[:SAMPLE]
    bare = [re.sub('"[^"]*"', "", line).strip(" ") for line in lines if re.search(r"\d", line)]
    bare = bare[len(bare) // 2 :]
    separator = next((s for s in "\t;|," if 2 * sum(s in line for line in bare) > len(bare)), "")
    if separator == ",":  # or one column with decimal commas, which has no comma in its header
        words = [line for line in lines if re.search(r"[^\d\s,.-]", line)]
        one_number = sum(bool(re.fullmatch(r"-?[\d.]+(,\d+)?", line)) for line in bare) >= 0.9 * len(bare)
        if one_number and not any("," in line for line in words[-1:] + bare if "." in line or line in words):
            separator = ""
    if not separator:  # in a single column, this is how a blank cell differs from a blank line
        text = re.sub('(?m)^""$', "-", text)
    delimiter = separator or "\x1f"
    width = max(line.count(delimiter) for line in lines) + 1
    limit(width * text.count("\n"), MAX_CELLS, "cells")
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, csv.Error) as error:
        cause = str(error).split("error: ")[-1].strip()
        raise ValueError(f"a stray quote or separator breaks the table ({cause})") from None
    return cells, separator


def _sheet(data: bytes) -> pd.DataFrame:
    """The one sheet that holds readings."""
    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size <= MAX_BYTES:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # about cell styles
                workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                for sheet in workbook.worksheets:
                    sheet.reset_dimensions()  # some exports declare the wrong size
                book = {sheet.title: list(sheet.values) for sheet in workbook.worksheets}
    except Exception as error:  # a damaged workbook raises whatever its zip or XML parser does
        raise ValueError(f"this is not a readable xlsx workbook ({error})") from None
    limit(size, MAX_BYTES, "unpacked bytes")
    lengths = {name: sum(map(any, rows)) for name, rows in book.items()}
    longest = max(lengths.values(), default=0)
    if not longest:
        return pd.DataFrame()
    names = [name for name in book if lengths[name] >= min(longest, 24)]
    if len(names) > 1:
        raise ValueError(f"several sheets hold a table: {names}. Save the one you want as a file of its own")
    rows = book[names[0]]
    width = max(map(len, rows))
    limit(len(rows) * width, MAX_CELLS, "cells")
    return pd.DataFrame([[*map(_text, row), *[""] * (width - len(row))] for row in rows], dtype=object)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return str(pd.Timestamp(cell).round("s"))
    if isinstance(cell, datetime.timedelta):  # a time of day formatted as a duration, such as 24:00
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    # With an exponent, the point cannot be taken for a thousands separator.
    return f"{cell:.17e}" if isinstance(cell, float) else "" if cell is None else str(cell)
