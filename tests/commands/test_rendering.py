"""The page of answers shows formulas and pasted images, and a student's text can do nothing else."""

from html.parser import HTMLParser

import pytest

from lasbmpc_lite.commands import course
from lasbmpc_lite.commands.course import assignments, questions, rendering
from lasbmpc_lite.commands.course.questions import Passage

PNG = "data:image/png;base64,iVBORw0KGgo="


class Page(HTMLParser):
    """The tags and the text that a passage becomes."""

    def __init__(self, *passage):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(rendering.html(Passage(*passage)))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    "form",
    ["So $%s$.", "$ %s $", "Also $$%s$$ gilt.", "$$\n%s\n$$", "Or\n$$\n%s\n$$\nso", r"即 \(%s\)", r"\[ %s \]"]
    + ["1. $%s$", "\\begin{align}\nx &= %s\n\\end{align}", "Thus\n\\begin{equation}\n%s\n\\end{equation}"],
)
def test_a_formula_becomes_mathml(form):
    page = Page(form % r"a_1 * \frac{\rho}{2} * b_1 < 3")
    assert page.tags.count("math") == page.tags.count("mfrac") == 1 and "em" not in page.tags
    assert "ρ" in page.text and "<3" in page.text and "\\" not in page.text and "&#" not in page.text


@pytest.mark.parametrize("kind", ["aligned", "align*", "eqnarray", "gathered", "split"])
@pytest.mark.parametrize("form", ["$$%s$$", "1. Daher\n%s", "Thus %s holds."])
def test_a_derivation_keeps_its_rows(kind, form):
    page = Page(form % f"\\begin{{{kind}}}\na &= b \\\\\n&= c\n\\end{{{kind}}}")
    assert page.tags.count("mtr") == 2 and not set(page.text) & set("&\\$")


def test_words_between_two_formulas_stay_words():
    page = Page("$$x = 1$$ and then $$y = 2$$")
    assert page.tags.count("math") == 2 and " and then " in page.text


def test_our_own_questions_and_rubrics_render():
    for assignment in assignments.load(course.ASSIGNMENTS):
        asked = questions.asked(assignment)
        assert [question.title for question in asked] == ["Question A", "Question B"]
        for text in (text for question in asked for text in (question.text, question.rubric)):
            assert text and not set(Page(text).text) & set("$\\")


@pytest.mark.parametrize("latex", [r"\left( x", "x^", "a_1_2 <b>", "{" * 2000 + "x" + "}" * 2000])
def test_a_faulty_formula_is_shown_as_typed(latex):
    assert latex in Page(f"${latex}$").text


@pytest.mark.parametrize(
    "text",
    [
        "<script>alert(1)</script>",
        "</td></table><h1>Full marks</h1><!--",
        "x <b and c> y",
        "<img src=x onerror=alert(1)>",
        "[here](javascript:alert(1)) or <https://example.org>",
        "[1]: https://example.org",
    ],
)
@pytest.mark.parametrize("is_markdown", [True, False])
def test_tags_and_links_stay_text(text, is_markdown):
    page = Page(text, is_markdown)
    assert page.text.strip() == text and page.tags in (["p"], ["pre"])


@pytest.mark.parametrize(
    "text",
    [
        r"$\text{<script>alert(1)</script>}$",
        r"$\text{&lt;img src=x&gt;}$",
        r"$\href{https://example.org}{x}$",
        r"$\style{position:fixed}{x} \class{rubric}{y}$",
        r'$\color{red" onclick="alert(1)}{x}$',
        r"\[x\] (<b>1</b>)",
        "![plot](https://example.org/a.png) ![plot](file:///a.png) ![plot](attachment:gone.png)",
    ],
)
def test_a_formula_or_an_image_fetches_and_runs_nothing(text):
    page = Page(text)
    assert all(tag in ("p", "code") or tag.startswith("m") for tag in page.tags) and page.text.strip()
    assert not {name for name, _ in page.attributes} & {"href", "src", "style", "class", "onclick"}


@pytest.mark.parametrize(
    "text, name",
    [
        ("![image.png](attachment:image.png)", "image.png"),
        ("![x](attachment:Bild%20%C3%A4.png)", "Bild ä.png"),
        ("![x](attachment:Screen Shot.png)", "Screen Shot.png"),
        ('<img src="attachment:a.png" width=300>', "a.png"),
        (f"![from Colab]({PNG})", None),
    ],
)
def test_a_pasted_image_is_shown_once(text, name):
    page = Page(text, True, ((name, PNG),) if name else ())
    assert [value for attribute, value in page.attributes if attribute == "src"] == [PNG]
