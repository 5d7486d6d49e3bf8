"""Keeps what has been handed in, so that a download of late work adds to the class and takes nothing away."""

import hashlib
import json
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

from lasbmpc_lite.commands.course import points_file
from lasbmpc_lite.commands.course.platforms import Student, Upload
from lasbmpc_lite.commands.course.unpacking import File
from lasbmpc_lite.support.storage import inert, write_bytes, write_text

FORMAT = 1
INDEX = Path("handed_in", "index.json")


def load(beside: Path) -> list[Upload]:
    """The uploads of the earlier calls."""
    index, uploads = beside / INDEX, []
    if not index.exists():
        return []
    try:
        stored = json.loads(index.read_text(encoding="utf-8"))
        if stored["format"] != FORMAT:
            raise ValueError("another format")
        for student, file, late, number in stored["uploads"]:
            content = index.with_name(file["content"]).read_bytes() if file["content"] else b""
            file |= {"parts": tuple(file["parts"]), "content": content}
            uploads.append(Upload(Student(*student), File(**file), late, number, is_earlier=True))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{index.parent} is damaged, or from a later release. Mark the whole class, with --forget"
        ) from error
    return uploads


def save(uploads: list[Upload], beside: Path) -> None:
    """Keep these uploads, and no others."""
    index, listed, copies = beside / INDEX, [], set()
    for student, file, late, number, _ in uploads:
        name = f"{hashlib.sha256(file.content).hexdigest()}.ipynb" if file.content else ""
        if name:
            write_bytes(index.with_name(name), file.content)
            copies.add(index.with_name(name))
        listed.append([student, asdict(file) | {"content": name}, late, number])
    write_text(index, json.dumps({"format": FORMAT, "uploads": listed}))
    for path in set(index.parent.glob(f"{'[0-9a-f]' * 64}.ipynb")) - copies:
        path.unlink()


def joined(
    earlier: list[Upload], new: list[Upload], assignment_of: dict[File, str], untouched: set[File]
) -> list[Upload]:
    """The new uploads, and the earlier ones that they neither repeat nor replace."""
    repeated = {(one.student.identity, one.file.content, one.file.problem) for one in new}
    at_path = {one.file.parts: one.file for one in new}

    def stays(student: Student, file: File) -> bool:
        if (student.identity, file.content, file.problem) in repeated:
            return False
        successor = at_path.get(file.parts)
        if successor is None:
            return True
        if file not in assignment_of or successor.content == file.content:
            return False
        # Work gives way only to newer work on the same assignment.
        is_work = assignment_of.get(successor) == assignment_of[file] and successor not in untouched
        return not (is_work and successor.changed >= file.changed)

    names = _new_names(earlier, new)
    kept = (one for one in earlier if stays(one.student, one.file))
    return [one._replace(student=names.get(one.student, one.student)) for one in kept] + new


def _new_names(earlier: list[Upload], new: list[Upload]) -> dict[Student, Student]:
    """Who is called otherwise now, under the same id.

    Names of one's own, such as amy_2026_11_a1 and bob_2026_11_a1, can share what only looks like an id.
    Then one download has two names for it, or two different files have one number.
    """
    by_id, names = defaultdict(list), {}
    for one in earlier + new:
        by_id[one.student.identity].append(one)
    for group in by_id.values():
        before, now = [one for one in group if one.is_earlier], [one for one in group if not one.is_earlier]
        numbers, contents = {one.number for one in before} - {0}, {one.file.content for one in before}
        clash = any(one.number in numbers and one.file.content not in contents for one in now)
        if not clash and len({one.student for one in before}) == len({one.student for one in now}) == 1:
            names[before[0].student] = now[0].student
    return names


def check_none_is_lost(table: Path, beside: Path, handed_in: set[tuple[Student, str]]) -> None:
    """Refuse to replace marks that we could not work out again, since their notebooks were not kept."""
    if (beside / INDEX).exists():
        return
    present = {(student.id or inert(student.name), assignment) for student, assignment in handed_in}
    header, *rows = [cells for _, cells in points_file.records(table)] or [[]]
    lost = [
        row.get("student", "")
        for row in (dict(zip(header, cells, strict=False)) for cells in rows)
        if row.get("points") and (row.get("id") or row.get("student"), row.get("assignment")) not in present
    ]
    if lost:
        raise ValueError(
            f"{table} has marks for work that is not in this download: {', '.join(dict.fromkeys(lost))}. "
            "Mark the download that has it once more, and then this one. To drop those marks, add --forget"
        )
