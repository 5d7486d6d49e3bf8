"""The instructor's page: each question, and the class's answers beside its rubric."""

from collections import defaultdict
from collections.abc import Iterator
from html import escape

from lasbmpc_lite.commands.course import rendering
from lasbmpc_lite.commands.course.questions import Passage
from lasbmpc_lite.commands.course.written import Answer

STYLE = """<style>body {max-width: 90em} table {table-layout: fixed} th:first-child {width: 11em}
th:last-child {width: 34%} td {white-space: normal; overflow-wrap: anywhere} td[rowspan] {padding: .3em .8em}
.text {overflow: auto; contain: paint} .text > :first-child {margin-top: 0} .text table {width: auto}
.text th {width: auto} .rubric {position: sticky; top: 0; max-height: 100vh} img {max-width: 100%}
math {font-family: "Cambria Math", "STIX Two Math", "Latin Modern Math", "DejaVu Math TeX Gyre", math}
math[display=block] {margin: .5em 0} mtd {padding: .1em .3em} mspace[linebreak] {padding-left: 3em}
mtd[columnalign=left] {text-align: -webkit-left} mtd[columnalign=right] {text-align: -webkit-right}
menclose[notation=box] {border: 1px solid; padding: .2em} pre {white-space: pre-wrap}
menclose[notation*=strike] {background: linear-gradient(to top left, #0000 46%, #000, #0000 54%)}
small, summary {color: #555; font-size: .85em}</style>"""


def sections(assignment: str, answers: list[tuple[Answer, list[str]]]) -> Iterator[str]:
    """One assignment's questions in their order. Each answer comes with its notes on likeness."""
    rows = defaultdict(list)
    for answer, matches in answers:
        rows[answer.question].append(f"<td>{_about(answer, matches)}</td><td>{_answer(answer)}</td>")
    for question, (first, *rest) in rows.items():
        yield f"<h2>{escape(assignment)}: {escape(question.title)}</h2>"
        yield f'<div class="text">{rendering.html(Passage(question.text))}</div>'
        yield "<table><tr><th>student</th><th>answer</th><th>rubric</th></tr>"
        rubric = f'<div class="text rubric">{rendering.html(Passage(question.rubric))}</div>'
        yield f'<tr>{first}<td rowspan="{len(rest) + 1}">{rubric}</td></tr>'
        yield from (f"<tr>{row}</tr>" for row in rest)
        yield "</table>"


def _about(answer: Answer, matches: list[str]) -> str:
    lines = [*answer.student[:2], answer.outcome, *matches]
    row = f"<small>row {escape(answer.label)}</small>"
    return "<br>".join([*(escape(line) for line in lines if line), row])


def _answer(answer: Answer) -> str:
    if not answer.passages:
        return "(BLANK)"
    note = f"<small>This answer {answer.note}.</small>" * bool(answer.note)
    shown = "".join(f'<div class="text">{rendering.html(passage)}</div>' for passage in answer.passages)
    typed = escape("\n\n".join(passage.text[:20_000] for passage in answer.passages))
    return f"{note}{shown}<details><summary>as typed</summary><pre>{typed}</pre></details>"
