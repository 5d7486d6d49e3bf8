"""`lasbmpc grade` and `lasbmpc course`."""

import argparse
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from lasbmpc_lite.commands.course.assignments import ASSIGNMENTS, release
from lasbmpc_lite.commands.course.classroom import grade_folder
from lasbmpc_lite.commands.course.marking import CELL_SECONDS, PLAIN, Marks, grade, printable
from lasbmpc_lite.commands.course.reports import OTHER_WORK, Result, folder_of
from lasbmpc_lite.support import checks


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="lasbmpc course", description="See docs/teaching.md.")
    commands = parser.add_subparsers(dest="command", required=True)
    one = commands.add_parser("grade", help="print the points of one notebook")
    one.add_argument("notebook", type=Path)
    many = commands.add_parser("grade-folder", help="mark a folder or a zip of submissions into one CSV file")
    many.add_argument(
        "download", type=Path, help="a zip or folder from Canvas or Moodle, or with an entry for each student"
    )
    many.add_argument("table", type=Path, help="the CSV file to write")
    many.add_argument("--forget", action="store_true", help="drop the work from earlier downloads")
    for command in (one, many):
        command.add_argument("--timeout", type=int, default=CELL_SECONDS, help="seconds a cell (%(default)s)")
    for command in (one, many, commands.add_parser("release", help="write the student versions")):
        command.add_argument("--course", type=Path, default=ASSIGNMENTS, help="holds source/ and release/")
    return parser


def _show(marks: Marks) -> int:
    print(marks.assignment)
    for task in marks.tasks:
        print(f"  {task.name:<14} {task.points:g} / {task.out_of:g}  {task.error}".rstrip())
    print(f"Automatic marks: {marks.points:g} / {marks.out_of:g}. To mark by hand: {marks.by_hand_out_of:g}.")
    for note in marks.notes:
        print(f"Note: {note}")
    return int(marks.points < marks.out_of)


def _summarise(results: list[Result], table: Path) -> int:
    students = {result.student for result in results}
    marked = sum(bool(result.marks) for result in results)
    print(f"Students: {len(students)}. Rows with marks: {marked} of {len(results)}.")
    tasks = [task for result in results if result.marks for task in result.marks.tasks]
    for name, count in Counter(task.name for task in tasks).items():
        passed = sum(task.points == task.out_of for task in tasks if task.name == name)
        print(f"  {name:<14} passed by {passed} of {count}")
    for line in _worth_a_look(results):
        print(f"  {printable(line)}")
    if left := sum(result.to_mark for result in results):
        print(f"Written answers to mark: {left}. Read answers.html, fill in points.csv, and run this again.")
    print(f"Wrote {table}\nThe feedback, and any tables to import, are in {folder_of(table)}")
    return int(any(result.pending for result in results))


def _worth_a_look(results: list[Result]) -> Iterator[str]:
    """What a teacher should know before the marks go out."""
    importing = any(result.student.platform for result in results)
    absent: Counter[str] = Counter()
    for result in results:
        student = result.student
        name = f"{student.name} ({student.id})" if student.id else student.name
        who = f"{name}, {result.assignment or 'any assignment'}"
        if not result.marks and result.notes[0].endswith(OTHER_WORK):
            absent[result.assignment] += 1
        elif not result.marks:
            yield f"{who}: {result.notes[0]}"
        elif importing and not student.platform:
            yield f"{who}: marked, but in no table to import, since the file's name has no id"
        if result.marks and PLAIN["CellTimeoutError"] in str(result.marks):
            yield f"{who}: ran into the time limit"
        if result.matches:
            yield f"{who}: {len(result.matches)} of the answers match another text. The notes name it"
        if result.outdone:
            yield f"{who}: a version with more points does not count. The notes name it"
        for answer in result.written:
            if answer.stray:
                lines = ", ".join(map(str, answer.stray))
                yield f"{who}: line {lines} of points.csv marks another text. Now {answer.label} counts"
    if kept := dict.fromkeys(one.student.name for one in results if one.upload and one.upload.is_earlier):
        yield f"kept from earlier downloads, which --forget would drop: {', '.join(kept)}"
    own_names = {result.student.name for result in results if not result.student.platform}
    for folder in sorted({name.rpartition("/")[0] for name in own_names} - {""}):
        yield f"{folder}: read as a folder of several students"
    for assignment, count in sorted(absent.items()):
        yield f"{assignment}: missing for {count} of those who handed in another assignment"


def main(argv: list[str] | None = None) -> int:
    """The exit status is 2 for bad input, and 130 if interrupted.

    It is 1 if `grade` finds lost points, or if `grade-folder` leaves work unmarked through a fault of ours.
    """
    args = _parser().parse_args(argv)
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if args.command == "release":
            print(*(f"Wrote {path}" for path in release(args.course)), sep="\n")
            return 0
        timeout = checks.count("--timeout", args.timeout)
        if args.command == "grade":
            return _show(grade(args.notebook, args.course, timeout))
        results = grade_folder(args.download, args.table, args.course, timeout, args.forget)
        return _summarise(results, args.table)
    except (ValueError, OSError) as error:
        print(f"{args.command}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        kept = " The marks so far are kept, and the same command goes on from there."
        print(f"Interrupted.{kept * (args.command == 'grade-folder')}", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, earlier)
