"""Reads and extends points.csv, in which an instructor marks the written answers. No row is ever changed."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lasbmpc_lite.support.storage import inert, write_bytes

FILE = "points.csv"
COLUMNS = ["question", "student", "id", "out_of", "points", "comment", "key (format 1)"]
KEY = re.compile(r"\bk[0-9a-f]{10}\b")
NUMBER = re.compile(r"\d+[.,]?\d*|[.,]\d+")
VERSION = re.compile(r" \(version (\d+)\)$")
#: The points and the comment with which a row starts, for an answer and for a blank.
UNMARKED, BLANK = (None, ""), (0, "No answer.")
ADVICE = 'A row ends with the points, the comment and the key, as in 1.5,"Right, but short",k0123456789'


class Row(NamedTuple):
    """A row of the file, which starts on its `line`."""

    line: int
    question: str
    student: str
    id: str
    points: float | None
    comment: str
    key: str

    @property
    def mark(self) -> tuple[float | None, str]:
        return self.points, self.comment

    @property
    def about(self) -> tuple[str, str]:
        """The question and the student that its first cells name."""
        return VERSION.sub("", self.question), self.id or self.student

    @property
    def version(self) -> int:
        return int(match[1]) if (match := VERSION.search(self.question)) else 1

    @property
    def is_typed(self) -> bool:
        return self.mark not in (UNMARKED, BLANK)


def _dialect(content: bytes) -> tuple[str, str]:
    """The encoding and the separator that a spreadsheet has saved a table with."""
    is_utf8 = content.decode(errors="ignore").encode() == content
    header = b"".join(content.lstrip().splitlines()[:1])
    return "utf-8" if is_utf8 else "cp1252", max(",;\t", key=lambda one: header.count(ord(one)))


def records(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row of a table that has any, with the line on which the row starts."""
    content = path.read_bytes() if path.exists() else b""
    encoding, separator = _dialect(content)
    text = content.decode(encoding, "replace").removeprefix("\ufeff")
    reader, line = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}: {error}. Is a closing quotation mark missing?") from error


def read(path: Path) -> dict[str, list[Row]]:
    """The rows by key, or a ValueError that names the line of the first that cannot be read."""
    if not path.exists():
        return {}
    found = records(path)
    line, header = next(found, (0, []))
    if not header:
        raise ValueError(f"{path} is empty. Save your points in it again, or delete it to start afresh")
    if header[: len(COLUMNS)] != COLUMNS:
        columns = ", ".join(COLUMNS)
        raise ValueError(
            f"{path}, line {line}: it must start with the columns {columns}, and be saved as CSV"
        )
    rows = defaultdict(list)
    for line, cells in found:
        cells += [""] * (len(header) - len(cells))
        question, student, number, _, points, comment, key, *_ = cells
        if not "".join(cells[3:]) and not KEY.search(" ".join(cells)):  # a heading of the instructor's
            continue
        if fault := _fault(cells, len(header)):
            raise ValueError(f"{path}, line {line}: {fault}")
        given = _number(points) if points else None
        rows[key].append(Row(line, question, student, number, given, comment, key))
        counting(rows[key], path)
    return dict(rows)


def counting(rows: list[Row], path: Path) -> Row:
    """Of the rows for one answer, that which was typed in, wherever it stands."""
    first, *others = [row for row in rows if row.is_typed] or rows[:1]
    for row in others:
        if row.mark != first.mark:
            raise ValueError(f"{path}, line {row.line}: line {first.line} marks this answer too. Delete one")
    return first


def _fault(cells: list[str], width: int) -> str:
    """What is wrong with a row, or ""."""
    *_, out_of, points, comment, key = cells[: len(COLUMNS)]
    if any(KEY.search(cell) and len(cell.splitlines()) > 1 for cell in cells):
        return "a quotation mark opens here, and is not closed in this row"
    if not KEY.fullmatch(key):
        return f"where its key should be, it has {key!r}. {ADVICE}"
    if any(cells[width:]):
        return f"there is more after its key. {ADVICE}"
    if points and not _number(points) <= _number(out_of):
        return f"{points!r} is not a number from 0 to {out_of}"
    if NUMBER.fullmatch(comment):
        return f"the comment {comment!r} looks like points, so add a word if it is none. {ADVICE}"
    return ""


def _number(text: str) -> float:
    """NaN for all but a plain number."""
    return float(text.replace(",", ".") if NUMBER.fullmatch(text) else "nan")


def append(path: Path, rows: list[list[Any]]) -> None:
    """Add rows, in the form in which the file was last saved."""
    content = path.read_bytes() if path.exists() else f"{','.join(COLUMNS)}\r\n".encode("utf-8-sig")
    if not content.endswith((b"\n", b"\r")):
        content += b"\r\n"
    encoding, separator = _dialect(content)
    csv.writer(new := io.StringIO(), delimiter=separator).writerows(map(inert, row) for row in rows)
    write_bytes(path, content + new.getvalue().encode(encoding, "replace"))
