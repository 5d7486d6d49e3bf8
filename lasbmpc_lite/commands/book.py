"""`./run_all.sh book`: the committed notebooks and docs/ as a site that needs no network."""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import click
from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace

from lasbmpc_lite.commands.execution import WIDGET_VIEW
from lasbmpc_lite.commands.run import root_option

#: The pages, and the files that they link to. They keep their places, so that the links hold.
SOURCES = [
    "docs/*.md",
    "docs/site/*",
    "notebooks/scripts/*.*",
    "figures/00/tour_plan.png",
    "notebooks/[0-9][0-9]_*.ipynb",
    "notebooks/assignments/release/*/*.ipynb",
    "figures/*.*",
    "lasbmpc_lite/paper/data/NOTICE.md",
    "CITATION.cff",
    "LICENSE",
]
#: The parts of the site. A pattern that matches no page is left out; a page in no part fails the build.
CONTENTS = {
    "The paper": ["notebooks/0[0-6]_*", "figures/README"],
    "Testing it harder": ["notebooks/15_*", "notebooks/07_*", "notebooks/11_*"],
    "Using it": ["notebooks/0[89]_*", "notebooks/10_*", "notebooks/16_*", "notebooks/14_*"],
    "Inside the solver": ["notebooks/1[23]_*"],
    "Assignments": ["notebooks/assignments/release/*/*"],
    "Manual": ["docs/*", "reference", "lasbmpc_lite/paper/data/NOTICE"],
}
SETTINGS = {
    "project": "lasbmpc-lite",
    "extensions": [
        "myst_nb",
        "sphinx.ext.autodoc",
        "sphinx.ext.napoleon",
        "sphinx.ext.mathjax",
        "sphinx-mathjax-offline",
    ],
    "myst_enable_extensions": ["dollarmath"],
    "myst_heading_anchors": 3,
    "nb_execution_mode": "off",
    "nb_render_markdown_format": "myst",
    "default_role": "code",
    "autodoc_member_order": "bysource",
    "autodoc_typehints": "none",
    "html_theme": "sphinx_book_theme",
    "html_title": "lasbmpc-lite",
    "html_show_copyright": False,
    "html_static_path": ["docs/site"],
    "html_css_files": ["site.css"],
    "html_js_files": ["menus.js", "wide.js", "figures.js", "search.js"],
    "html_context": {"default_mode": "auto"},
    "html_theme_options": {"home_page_in_toc": True, "footer_content_items": [], "navbar_persistent": []},
}


def _for_the_site(path: Path) -> str:
    """A chapter, with its remarks as prose, a name on each folded cell and a description on each figure."""
    notebook = json.loads(path.read_text(encoding="utf-8"))
    for cell in notebook["cells"]:
        source, tags = "".join(cell["source"]), cell["metadata"].get("tags", [])
        if any(WIDGET_VIEW in output.get("data", {}) for output in cell.get("outputs", [])):
            raise click.ClickException(
                f"{path.name} was saved with live sliders, whose figure the site would lose. "
                f"Run ./run_all.sh {path.name[:2]} first."
            )
        if "remark" in tags:
            texts = [output.get("data", {}).get("text/markdown", "") for output in cell.pop("outputs")]
            cell.update(cell_type="markdown", metadata={}, source="\n\n".join(map("".join, texts)))
            del cell["execution_count"]
            continue
        is_settings = "parameters" in tags
        what = "the settings" if is_settings else "the imports" if "style.use()" in source else "this code"
        figure = re.search(r'report\.figure\(\s*"(\w+)', source)
        cell["metadata"]["mystnb"] = {
            "code_prompt_show": f"Show {what}",
            "code_prompt_hide": f"Hide {what}",
            "image": {
                "alt": f"Figure: {figure[1].replace('_', ' ') if figure else 'the result of this cell'}"
            },
        }
    return json.dumps(notebook)


def _gather(root: Path, source: Path) -> None:
    for path in (path for pattern in SOURCES for path in root.glob(pattern)):
        copy = source / path.relative_to(root)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(_for_the_site(path).encode() if path.suffix == ".ipynb" else path.read_bytes())
    shutil.move(source / "docs" / "site" / "reference.rst", source)

    index = (root / "README.md").read_text(encoding="utf-8")
    for caption, patterns in CONTENTS.items():
        pages = [pattern for pattern in patterns if any(source.glob(f"{pattern}.*"))]
        index += "\n".join(["\n```{toctree}", f":caption: {caption}", ":glob:", ":hidden:", *pages, "```\n"])
    (source / "index.md").write_text(index, encoding="utf-8")


def build(root: Path, site: Path, builder: str = "html") -> None:
    """Build the site into a folder. After any warning it raises, and leaves that folder as it was."""
    site.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=site.parent) as scratch, docutils_namespace():
        source, html, cache = (Path(scratch, name) for name in ("source", "html", "cache"))
        _gather(root, source)
        status = None if builder == "html" else sys.stdout
        sphinx = Sphinx(source, None, html, cache, builder, dict(SETTINGS), status, warningiserror=True)
        sphinx.build()
        if sphinx.statuscode:
            raise click.ClickException("Nothing was written, because of the warnings above.")
        shutil.rmtree(site, ignore_errors=True)
        html.rename(site)


@click.command()
@click.option("--check-links", is_flag=True, help="Only try every outside link, which needs a network.")
@root_option
def main(root: Path, check_links: bool) -> None:
    """Build the site into build/book."""
    if check_links:
        build(root, root / "build" / "links", "linkcheck")
        return click.echo("Every outside link leads somewhere.")
    site = root / "build" / "book"
    build(root, site)
    click.echo(f"Open {site / 'index.html'}")
