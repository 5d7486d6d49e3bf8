"""A student's Markdown and LaTeX as HTML that needs no network and no script, and can only show itself."""

import re
from functools import cache
from html import escape, unescape
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree

from lasbmpc_lite.commands.course.questions import Passage
from lasbmpc_lite.support.extras import require

#: LaTeX can set these on a formula, to link it or to restyle the page.
UNSAFE = ("href", "style", "class", "id")
#: Environments whose rows the converter does not know, and one that it does.
ROWS = re.compile(r"\\(begin|end)\{(?:align|aligned|eqnarray|gather|gathered|multline)\*?\}"), r"\\\1{align*}"
#: As in Jupyter, an environment is a formula even in the midst of a paragraph.
ENVIRONMENT = {"name": "amsmath", "tag": "", "rex": re.compile(r"(?s)(\\begin\{(\w+\*?)\}.*?\\end\{\2\})")}


def html(passage: Passage) -> str:
    """HTML tags and links stay text. Pasted images that the text does not place come after it."""
    if not passage.is_markdown:
        return f"<pre>{escape(passage.text)}</pre>"
    images, placed = dict(passage.images), set[str]()
    text = _markdown().render(passage.text, {"images": images, "placed": placed})
    return text + "".join(_img(images[name], name) for name in images if name not in placed)


@cache
def _markdown() -> Any:
    parser = require("markdown_it", "course").MarkdownIt("commonmark", {"html": False})
    parser.enable("table").disable(["link", "autolink", "reference"])
    texmath = require("mdit_py_plugins.texmath.index", "course")
    parser.use(texmath.texmath_plugin, delimiters="brackets")
    parser.inline.ruler.before("escape", "amsmath", texmath.make_inline_func(ENVIRONMENT))
    dollars = require("mdit_py_plugins.dollarmath", "course").dollarmath_plugin
    parser.use(dollars, allow_labels=False, double_inline=True)
    parser.use(require("mdit_py_plugins.amsmath", "course").amsmath_plugin)
    for kind in ("math_inline", "math_inline_double", "math_block", "math_block_eqno", "amsmath"):
        parser.add_render_rule(kind, _formula)
    parser.add_render_rule("image", _image)
    return parser


def _formula(_: Any, tokens: list[Any], index: int, __: Any, env: dict[str, Any]) -> str:
    """MathML, which browsers draw themselves, or else the source."""
    converter, token = require("latex2mathml.converter", "course"), tokens[index]
    if token.type == "math_block" and "$$" in token.content:  # several formulas, and the words between them
        return _markdown().renderInline(f"$${token.content}$$", env)
    display = "inline" if token.type == "math_inline" else "block"
    try:
        formula = converter.convert_to_element(re.sub(*ROWS, token.content), display=display)
        for element in formula.iter():
            # The library leaves entities in the text, and its own way to write them out lets tags through.
            element.text = unescape(element.text or "")
            element.attrib = {name: value for name, value in element.items() if name not in UNSAFE}
        return ElementTree.tostring(formula, encoding="unicode", method="html")
    except Exception:  # its errors for faulty LaTeX have no common class
        return f"<code>{escape(token.content)}</code>"


def _image(_: Any, tokens: list[Any], index: int, __: Any, env: dict[str, Any]) -> str:
    """Jupyter attaches a pasted image to its cell, and Colab writes it into the text. No other is fetched."""
    token = tokens[index]
    source = token.attrs["src"]
    name = unquote(source.removeprefix("attachment:"))
    if name in env["images"]:
        env["placed"].add(name)
        return _img(env["images"][name], token.content)
    if source.startswith("data:image/"):
        return _img(source, token.content)
    return escape(f"[{token.content}: the image {unquote(source)} is not in the notebook]")


def _img(source: str, description: str) -> str:
    return f'<img src="{escape(source)}" alt="{escape(description)}">'
