"""Whose file is which in a download from Canvas or Moodle, and the tables that those two import."""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lasbmpc_lite.commands.course.unpacking import File
from lasbmpc_lite.commands.course.versions import name_several_people

#: name_LATE_userid_fileid_filename, or LATE_anon_id_fileid_filename. Text and links have no file id.
CANVAS = re.compile(
    r"(?:(?P<late_anon>LATE_)?anon_(?P<anon>[^_]+)|(?P<name>.*?)_(?P<late>LATE_|late_)?(?P<id>[1-9]\d*))"
    r"_(?:(?P<upload>[1-9]\d*)_(?P<file>.*\.\w+)|(?:text|link)\.html)"
)
#: A folder, or the start of a file's name: Full Name_id_assignsubmission_file_
MOODLE = re.compile(r"(?P<name>.+?)_(?P<id>\d+)_assignsubmission_.*")


class Student(NamedTuple):
    """`id` is the platform's, and tells two students of one name apart."""

    name: str
    id: str = ""
    platform: str = ""

    @property
    def identity(self) -> tuple[str, str]:
        """What stays when a student's name changes on the platform."""
        return self.platform, self.id or self.name


class Upload(NamedTuple):
    """A student's file. Only Canvas says whether it is `late`, and gives a `number` that grows with time.

    It `is_earlier` if it is not in this download, but was kept from another.
    """

    student: Student
    file: File
    late: bool | None = None
    number: int = 0
    is_earlier: bool = False


def uploads(
    files: list[File], assignment_of: dict[File, str], untouched: set[File], depth: int = 0, sole: bool = True
) -> Iterator[Upload]:
    """Each file with its student. The name at `depth` in a path is a student's, or a folder to look into.

    `sole` says that the folders above held nothing else that matters.
    """
    groups = defaultdict(list)
    for file in files:
        if len(file.parts) > depth:
            groups[file.parts[depth]].append(file)
    worked = {file: assignment_of[file] for file in files if file in assignment_of and file not in untouched}
    # A stray file, such as a README, does not keep the folder beside it from being a wrapper.
    main = [name for name, group in groups.items() if group[0] in assignment_of or not _is_file(group, depth)]
    # One name alone, as in hw_2024_11_amy, may look like Canvas's by chance.
    is_canvas = len(_canvas_names(groups)) > 1 or (sole and not _canvas_by_chance(worked, depth))
    plain = {name: _plain_name(name, _is_file(group, depth)) for name, group in groups.items()}
    for name, group in groups.items():
        alone = sole and main == [name]
        moodle = MOODLE.fullmatch(name)
        canvas = CANVAS.fullmatch(name) if is_canvas else None
        if moodle:
            yield from (Upload(Student(moodle["name"], moodle["id"], "moodle"), file) for file in group)
        elif _holds_a_class(group, depth) or (alone and _is_wrapper(group, depth, assignment_of)):
            yield from uploads(group, assignment_of, untouched, depth + 1, alone)
        elif canvas:
            known = Student(canvas["name"] or canvas["id"] or "", canvas["id"], "canvas")
            student = Student(f"anon_{canvas['anon']}") if canvas["anon"] else known
            late = bool(canvas["late"] or canvas["late_anon"])
            yield from (Upload(student, file, late, int(canvas["upload"] or 0)) for file in group)
        elif _is_section(group, depth, worked):
            # The folder's name stays, since two sections may each have an Amy.
            for one in uploads(group, assignment_of, untouched, depth + 1, sole=False):
                student = one.student._replace(name=f"{plain[name]}/{one.student.name}")
                yield one._replace(student=student)
        else:
            original = re.sub(r" ?\(\d+\)$", "", plain[name])
            student = Student(original if original in plain.values() else plain[name])
            yield from (Upload(student, file) for file in group)


def _plain_name(name: str, is_file: bool) -> str:
    return re.sub(r"(?i)(\.ipynb.*|\.\w+)$" if is_file else r"(?i)\.zip$", "", name)


def _canvas_by_chance(worked: dict[File, str], depth: int) -> bool:
    """Do the names look like Canvas's, but name several people where the student's own file name would be?"""
    endings = {}
    for file in worked:
        if len(file.parts) > depth and (match := CANVAS.fullmatch(file.parts[depth])):
            endings[file] = match["file"] or ""
    return _by_several(endings, worked)


def _is_section(group: list[File], depth: int, worked: dict[File, str]) -> bool:
    """Does this folder hold the work of several students?"""
    paths_within = {file: "/".join(file.parts[depth + 1 :]) for file in group if file in worked}
    return _by_several(paths_within, worked)


def _by_several(names: dict[File, str], assignment_of: dict[File, str]) -> bool:
    """Does some assignment come under the names of several people?"""
    copies = defaultdict(list)
    for file, name in names.items():
        copies[assignment_of[file]].append(name)
    return any(name_several_people(each, assignment) for assignment, each in copies.items())


def _is_file(group: list[File], depth: int) -> bool:
    return len(group) == 1 and len(group[0].parts) == depth + 1 and not group[0].is_folder


def _canvas_names(names: Iterable[str]) -> set[str]:
    return {match["anon"] or match["name"] for name in names if (match := CANVAS.fullmatch(name))}


def _holds_a_class(group: list[File], depth: int) -> bool:
    """Is there a name from Moodle anywhere below, or a folder with those of several students from Canvas?"""
    children = defaultdict(set)
    for file in group:
        for level in range(depth + 1, len(file.parts)):
            children[file.parts[:level]].add(file.parts[level])
    return any(
        any(map(MOODLE.fullmatch, names)) or len(_canvas_names(names)) > 1 for names in children.values()
    )


def _is_wrapper(group: list[File], depth: int, assignment_of: dict[File, str]) -> bool:
    """A lone folder is a wrapper, not a lone student, if it holds an assignment twice or a Canvas name."""
    counts = Counter(assignment_of[file] for file in group if file in assignment_of)
    twice = max(counts.values(), default=0) > 1 and not CANVAS.fullmatch(group[0].parts[depth])
    return twice or any(_canvas_names(file.parts[depth + 1 :]) for file in group)


def import_table(platform: str, marked: list[tuple[Student, float, str]], assignment: str) -> list[list[Any]]:
    """A header, and a row for each (student, points, comment): Canvas's gradebook, or Moodle's worksheet."""
    if platform == "canvas":
        header = ["Student", "ID", "SIS User ID", "SIS Login ID", "Section", assignment]
        return [header, *([student.name, student.id, "", "", "", points] for student, points, _ in marked)]
    header = ["Identifier", "Full name", "Grade", "Last modified (grade)", "Feedback comments"]
    rows = (
        [f"Participant {s.id}", s.name, points, "", html.escape(comment)] for s, points, comment in marked
    )
    return [header, *rows]
