"""The site builds without a warning, and a warning stops it."""

import json
import re
import shutil
import threading
from contextlib import nullcontext
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from urllib.parse import unquote

import click
import pytest

import lasbmpc_lite as la
from lasbmpc_lite.commands import book

ROOT = Path(__file__).parents[2]


def test_the_site_holds_every_chapter_and_all_that_it_links_to(tmp_path):
    site = tmp_path / "book"
    book.build(ROOT, site)
    index = (site / "index.html").read_text(encoding="utf-8")
    assert all(f"notebooks/{path.stem}.html" in index for path in ROOT.glob("notebooks/[0-9]*.ipynb"))
    for page in site.rglob("*.html"):
        if "_static" not in page.parts:
            text = page.read_text(encoding="utf-8")
            assert not re.findall(r'<(?:script|img|link)[^>]* (?:src|href)="(?:https?:)?//', text), page
            links = re.findall(r' (?:src|href)="(?!\w+:)([^"#?]+)', text)
            assert not [link for link in links if not (page.parent / unquote(link)).exists()], page


def test_the_reference_has_every_public_name_and_no_other():
    reference = (ROOT / "docs" / "site" / "reference.rst").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\.\. auto\w+:: (\w+)", reference, re.MULTILINE)) == sorted(la.__all__)


def test_a_broken_link_fails_the_build_and_leaves_the_old_site(tmp_path):
    shutil.copytree(ROOT / "docs" / "site", tmp_path / "docs" / "site")
    (tmp_path / "docs" / "api.md").write_text("# Calls\n")
    (tmp_path / "README.md").write_text("# Title\n")
    book.build(tmp_path, tmp_path / "site")
    (tmp_path / "README.md").write_text("# Other\n\n[Nowhere](missing.md)\n")
    with pytest.raises(click.ClickException, match="warnings"):
        book.build(tmp_path, tmp_path / "site")
    assert "<h1>Title" in (tmp_path / "site" / "index.html").read_text(encoding="utf-8")


def test_a_chapter_that_was_saved_with_live_sliders_is_refused(tmp_path):
    (tmp_path / "notebooks").mkdir()
    cell = {"source": "", "metadata": {}, "outputs": [{"data": {book.WIDGET_VIEW: {}}}]}
    (tmp_path / "notebooks" / "01_prox.ipynb").write_text(json.dumps({"cells": [cell]}))
    with pytest.raises(click.ClickException, match="live sliders.*run_all.sh 01"):
        book.build(tmp_path, tmp_path / "site")


@pytest.mark.parametrize("page, passes", [("api.md", True), ("gone.md", False)])
def test_the_check_of_outside_links(page, passes, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    shutil.copytree(ROOT / "docs" / "site", tmp_path / "docs" / "site")
    (tmp_path / "docs" / "api.md").write_text("# Calls\n")
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "docs")
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        (tmp_path / "README.md").write_text(
            f"# Title\n\n[There](http://127.0.0.1:{server.server_port}/{page})\n"
        )
        with nullcontext() if passes else pytest.raises(click.ClickException):
            book.build(tmp_path, tmp_path / "links", "linkcheck")
        server.shutdown()
