import pytest

from lasbmpc_lite.commands import course
from tests.commands.in_process import in_process  # noqa: F401
from tests.commands.tiny_course import TINY, save


@pytest.fixture
def tiny(tmp_path):
    """A course of one small assignment."""
    save(tmp_path / "course/source/tiny/tiny.ipynb", TINY)
    course.release(tmp_path / "course")
    return tmp_path / "course"
