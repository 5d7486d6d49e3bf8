"""The site in headless Chromium, opened from its files: `pytest -m browser`."""

import inspect
import os
import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from playwright.sync_api import expect, sync_playwright

import lasbmpc_lite as la
from lasbmpc_lite.commands import book

pytestmark = pytest.mark.browser

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "docs" / "site" / "reference.rst"
PHONE, DESKTOP = {"width": 390, "height": 800}, {"width": 1280, "height": 800}
FILLER = "Some words that only take up room.\n\n" * 40
SUM = " + ".join(f"x_{{{i}}}" for i in range(13))
FRONT_PAGE = """# Front

| size | method | first | second | third | fourth | fifth | verdict |
|---|---|---|---|---|---|---|---|
| S = 10, N = 48 | plain | 1.000 | 2.000 | 3.000 | 4.000 | 5.000 | borderline |
| S = 10, N = 48 | tuned | 1.000 | 2.000 | 3.000 | 4.000 | 5.000 | reproduced |

![A plan](figures/00/tour_plan.png)
"""


def shown(data, *tags):
    outputs = [new_output("display_data", data)] if data else []
    return new_code_cell("compute(hidden_name)", outputs=outputs, metadata={"tags": list(tags)})


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book") / "site"
    book.build(ROOT, folder)
    return folder


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """A small site with one case of each kind, whatever the chapters hold today."""
    root = tmp_path_factory.mktemp("sample")
    shutil.copytree(ROOT / "docs" / "site", root / "docs" / "site")
    for folder in ("figures/00", "notebooks"):
        (root / folder).mkdir(parents=True)
    shutil.copy(ROOT / "figures/00/tour_plan.png", root / "figures/00")
    (root / "README.md").write_text(FRONT_PAGE)
    (root / "docs" / "api.md").write_text("# Calls\n")
    index = pd.MultiIndex.from_product([[10, 100], ["plain", "tuned"]], names=["S", "method"])
    table = pd.DataFrame(1.2345, index, ["first", "second", "third", "fourth", "fifth", "verdict"])
    cells = [
        new_markdown_cell(f"# 00 · Tour\n\nOrdinary prose.\n\n$$ {SUM} $$\n\n$$ a = b $$\n\nAlso ${SUM}$."),
        shown({"text/markdown": r"A **remark** on $\rho$."}, "remove-input", "remark"),
        shown(None, "remove-input", "remark"),
        shown({"text/html": table.to_html()}),
        new_markdown_cell(f"{FILLER}## Storage\n\n{FILLER}"),
        new_markdown_cell(r"With $S$ futures and $\frac{a}{b}$ left, the batteries rest."),
        new_code_cell("flywheel = 1", metadata={"tags": ["hide-cell"]}),
        new_markdown_cell(FILLER),
    ]
    metadata = {"language_info": {"name": "python"}}
    nbformat.write(new_notebook(cells=cells, metadata=metadata), root / "notebooks" / "00_tour.ipynb")
    for number in range(6, 17):
        chapter = new_notebook(cells=[new_markdown_cell(f"# {number:02}")], metadata=metadata)
        nbformat.write(chapter, root / "notebooks" / f"{number:02}_chapter.ipynb")
    book.build(root, root / "site")
    return root / "site"


@pytest.fixture(scope="module")
def served(sample):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=sample)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert chromium, "this test needs Chromium on PATH"
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A phone with no network. An error in a script or a failed request, as any outside one is, fails."""
    failed = []
    with browser.new_page(viewport=PHONE, offline=True) as page:
        page.on("requestfailed", lambda request: failed.append(request.url))
        page.on("pageerror", lambda error: failed.append(error.stack))
        yield page
    assert not failed


#: Those of the article's elements that match a selector, and whose content is wider than they are.
CUT_OFF = """selector => [...document.querySelectorAll(selector)]
    .filter(one => one.scrollWidth > one.clientWidth + 2).map(one => one.textContent.slice(0, 60))"""
#: The least space, in pixels, between the texts of two neighbouring cells of a table.
LEAST_GAP = """() => {
    document.querySelectorAll("mjx-assistive-mml").forEach(one => one.remove());  // it is not seen
    const text = new Range();
    const box = cell => (text.selectNodeContents(cell), text.getBoundingClientRect());
    const cells = [...document.querySelectorAll("article :is(td, th) + :is(td, th)")];
    const pairs = cells.map(cell => [box(cell.previousElementSibling), box(cell)])
        .filter(([a, b]) => a.width && b.width);
    return Math.min(99, ...pairs.map(([a, b]) => b.left - a.right));
}"""
#: How far, in pixels, the baseline of any of the first inline formulas is from that of the text around it.
OFF_THE_LINE = """() => Math.max(0, ...[...document.querySelectorAll("article p > span.math")].slice(0, 20)
    .map(formula => {
        const inside = document.createElement("span"), outside = document.createElement("span");
        inside.style.display = outside.style.display = "inline-block";  // an empty one sits on the baseline
        formula.append(inside);
        formula.after(outside);
        return Math.abs(inside.getBoundingClientRect().bottom - outside.getBoundingClientRect().bottom);
    }))"""

#: The tables and formulas that scroll with no hint before them.
WITHOUT_HINT = """() => [...document.querySelectorAll("article *:has(table), article div.math")]
    .filter(one => one.scrollWidth > one.clientWidth + 2 && getComputedStyle(one).overflowX === "auto")
    .filter(one => !one.previousElementSibling?.matches(".scroll-hint"))
    .map(one => one.textContent.slice(0, 60))"""
#: Is a cell's text on one line, and is the cell what the eye meets at both of its ends?
READABLE = """cell => {
    const text = new Range();
    text.selectNodeContents(cell.querySelector("p") ?? cell);
    const { left, right, top, height } = text.getBoundingClientRect();
    const isSeen = x => cell.contains(document.elementFromPoint(x, top + height / 2));
    return text.getClientRects().length === 1 && isSeen(left + 1) && isSeen(right - 1);
}"""
FRAMES = "async () => { for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame) }"


@pytest.mark.parametrize("width", [390, 1280])
def test_every_page_shows_its_formulas_and_figures(site, page, width):
    formulas, faults = 0, []
    page.set_viewport_size({"width": width, "height": 900})
    page.on("console", lambda said: faults.append(said.text) if said.type == "error" else None)
    for path in sorted(path for path in site.rglob("*.html") if "_static" not in path.parts):
        page.goto(path.as_uri())
        count = page.locator("article .math").count()
        expect(page.locator("article .math > mjx-container")).to_have_count(count, timeout=60_000)
        assert not page.locator("mjx-merror, mjx-container mtext[mathcolor=red]").all_text_contents(), path
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)"), path
        formulas += count
        page.evaluate("document.querySelectorAll('details:not(.hide)').forEach(one => one.open = true)")
        page.evaluate(FRAMES)
        faults += [f"{path.name} gives no hint for {one}" for one in page.evaluate(WITHOUT_HINT)]
        unpinned = page.locator(".wide:not(:has(.pinned)) tbody").all_text_contents()
        faults += [f"{path.name} lets the labels of {one.split()[:9]} scroll away" for one in unpinned]
        faults += [f"{path.name} scrolls sideways"] * len(page.evaluate(CUT_OFF, "html"))
        faults += [f"{path.name}: cells touch"] * (page.evaluate(LEAST_GAP) < 6)
        if width == 1280:
            faults += [
                f"{path.name} cuts off {one}"
                for one in page.evaluate(CUT_OFF, "article div.math, article div.math > *, article pre")
            ]
            faults += [f"{path.name}: a formula is off its line"] * (page.evaluate(OFF_THE_LINE) > 1.5)
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"site_{width}_{path.stem}.png"), full_page=True)
    assert formulas > 500 and not faults, "\n".join(faults)


@pytest.mark.parametrize("path, label", [("index", "S = 10, N = 48"), ("notebooks/00_tour", "100")])
def test_a_wide_table_says_that_it_scrolls_and_keeps_its_labels(sample, page, path, label):
    page.goto((sample / f"{path}.html").as_uri())
    hint, table = page.get_by_text("rest of this table"), page.locator("article table")
    expect(hint).to_be_visible()
    table.evaluate("table => table.scrollIntoView({ block: 'center', behavior: 'instant' })")
    cells = table.locator("th, td")
    assert not cells.last.evaluate(READABLE)
    page.locator(".wide:has(table)").evaluate("box => box.scrollLeft = box.scrollWidth")
    labels = [cells.filter(has_text=text).last for text in (label, "tuned")]
    assert all(cell.evaluate(READABLE) for cell in [*labels, cells.last])
    for cell in table.locator(".pinned").all():
        assert cell.evaluate("cell => getComputedStyle(cell).backgroundColor").startswith("rgb(")  # opaque
    page.set_viewport_size(DESKTOP)
    expect(hint).to_have_count(0)


def test_a_formula_that_scrolls_says_so(sample, page):
    page.goto((sample / "notebooks" / "00_tour.html").as_uri())
    hints = page.get_by_text("rest of this formula")
    expect(hints).to_have_count(2)
    for formula in page.locator(".scroll-hint + .math").all():
        formula.press("ArrowRight")
        expect(formula).not_to_have_js_property("scrollLeft", 0)
    page.set_viewport_size(DESKTOP)
    expect(hints).to_have_count(0)


def test_a_remark_reads_as_prose(sample, page):
    page.goto((sample / "notebooks" / "00_tour.html").as_uri())
    prose, remark = (page.locator("article p", has_text=text) for text in ("Ordinary prose", "A remark"))
    look = "p => [p.getBoundingClientRect().left, getComputedStyle(p).font, getComputedStyle(p).margin]"
    assert remark.evaluate(look) == prose.evaluate(look)
    expect(remark.locator("strong, mjx-container")).to_have_count(2)
    expect(page.locator("article .cell", has_text="hidden_name")).to_have_count(1)  # that of the table


@pytest.mark.parametrize(
    "width, button, link",
    [
        (390, "primary", "06_chapter"),
        (820, "primary", "06_chapter"),
        (390, "secondary", "#storage"),
        (1100, "secondary", "#storage"),
    ],
)
def test_a_menu_opens_and_closes_after_a_choice(sample, page, width, button, link):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto((sample / "notebooks" / "00_tour.html").as_uri())
    entry = page.locator(f".bd-sidebar-{button} a[href*='{link}']").first
    expect(entry).not_to_be_in_viewport()
    page.locator(f".{button}-toggle:visible").click()
    entry.click()
    expect(page.locator("dialog[open]")).to_have_count(0)
    expect(page.locator("article").get_by_role("heading", name=re.compile("06|Storage"))).to_be_in_viewport()


def test_the_chapters_stand_in_four_parts(sample, page):
    page.goto((sample / "index.html").as_uri())
    assert " ".join(page.locator(".bd-docs-nav").text_content().split()) == (
        "Front The paper 00 · Tour 06 Testing it harder 15 07 11 Using it 08 09 10 16 14 "
        "Inside the solver 12 13 Manual Calls API reference"
    )


@pytest.mark.parametrize("way_out", ["Escape", "Close", "the figure"])
def test_a_figure_enlarges_and_closes(sample, page, way_out):
    page.goto((sample / "index.html").as_uri())
    figure, dialog = page.get_by_role("button", name="A plan Enlarge"), page.locator("dialog.figure")
    figure.press("Enter") if way_out == "Escape" else figure.click()
    assert dialog.locator("img").bounding_box()["width"] >= 900
    dialog.evaluate("dialog => dialog.scrollLeft = 300")
    close = dialog.get_by_role("button", name="Close")
    expect(close).to_be_in_viewport(ratio=1)
    {"Escape": partial(page.keyboard.press, "Escape"), "Close": close.click, "the figure": dialog.click}[
        way_out
    ]()
    expect(dialog).to_have_count(0)
    expect(figure).to_be_focused()


@pytest.mark.parametrize("query, hit", [("battery", "batteries"), ("flywheel",) * 2, ("storage", "Storage")])
def test_a_search_result_opens_at_the_hit(sample, page, query, hit):
    page.goto((sample / "search.html").as_uri() + f"?q={query}")
    page.locator("#search-results a[href*='00_tour']").first.click()
    expect(page.locator("article .highlighted", has_text=hit)).to_be_in_viewport()


@pytest.mark.parametrize(
    "query, excerpt",
    [("battery", "With S futures and [formula] left, the batteries rest."), ("tour", "Ordinary prose.")],
)
def test_an_excerpt_holds_neither_latex_nor_the_themes_text(served, page, query, excerpt):
    page.context.set_offline(False)
    page.goto(f"{served}/search.html?q={query}")
    expect(page.locator("#search-results li:has(a[href*='00_tour']) .context").first).to_have_text(excerpt)
    expect(page.locator("#search-results li:not(:has(.context, a + span))")).to_have_count(0)  # all have come


def test_the_reference_begins_with_solve_and_describes_what_a_user_passes(sample, page):
    page.goto((sample / "reference.html").as_uri())
    expect(page.locator("dt.sig").first).to_have_id("lasbmpc_lite.solve")
    expect(page.locator("[id='lasbmpc_lite.ScenarioProblem.rollout']")).to_have_count(0)
    for owner, members in re.findall(r":: (\w+).*\n +:members:((?:.+\n)+)", REFERENCE.read_text()):
        for member in re.findall(r"\w+", members):
            expect(page.locator(f"[id='lasbmpc_lite.{owner}.{member}']")).to_have_count(1)
    assert not page.locator("dl.py:not(:has(dd p)) > dt").all_text_contents()
    for name in ("solve", "ScenarioProblem", "Microgrid"):
        described = page.locator(f"[id='lasbmpc_lite.{name}'] + dd > .field-list strong").all_text_contents()
        assert described == list(inspect.signature(getattr(la, name)).parameters)
