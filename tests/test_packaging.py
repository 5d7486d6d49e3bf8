"""The imports, pyproject.toml, requirements.lock and environment.yml agree."""

import ast
import importlib.metadata
import re
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
CONFIG = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = CONFIG["project"]
EXTRAS = PROJECT["optional-dependencies"]
DECLARED = [Requirement(line) for line in sum(EXTRAS.values(), PROJECT["dependencies"])]
LOCK = [Requirement(line) for line in (ROOT / "requirements.lock").read_text().splitlines() if line[0] != "#"]


def applies(requirement, **environment):
    return requirement.marker is None or requirement.marker.evaluate(environment)


def pins(**environment):
    return {pin.name: str(pin.specifier).removeprefix("==") for pin in LOCK if applies(pin, **environment)}


def assert_locked(requirement, locked):
    name = canonicalize_name(requirement.name)
    assert name in locked and locked[name] in requirement.specifier, f"the lock does not meet {requirement}"


def test_the_lock_holds_only_exact_versions():
    for pin in LOCK:
        assert re.fullmatch(r"==[\w.]+", str(pin.specifier)) and not pin.url and not pin.extras, pin
        assert not pin.name.startswith(("nvidia", "cuda", "triton")), pin
    assert f"torch=={pins()['torch']}" in CONFIG["tool"]["uv"]["constraint-dependencies"]


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
@pytest.mark.parametrize("system", ["linux x86_64", "linux aarch64", "darwin arm64"])
def test_the_lock_meets_pyproject(python, system):
    environment = dict(zip(("sys_platform", "platform_machine"), system.split(), strict=True))
    environment |= {"python_version": python, "python_full_version": f"{python}.9"}
    locked = pins(**environment)
    for requirement in DECLARED:
        if applies(requirement, **environment):
            assert_locked(requirement, locked)
    assert ("ecos" in locked) == (system == "linux x86_64" and python < "3.13")


def test_the_lock_holds_all_that_is_needed_and_nothing_else():
    given = {entry["name"]: entry["requires-dist"] for entry in CONFIG["tool"]["uv"]["dependency-metadata"]}
    locked, reached, pending = pins(), set(), list(filter(applies, DECLARED))
    while pending:
        assert_locked(requirement := pending.pop(), locked)
        name = canonicalize_name(requirement.name)
        needs = given.get(name) or importlib.metadata.requires(name) or []
        for extra in ("", *requirement.extras):
            if (name, extra) not in reached:
                reached.add((name, extra))
                pending += [need for need in map(Requirement, needs) if applies(need, extra=extra)]
    assert {name for name, _ in reached} == set(locked)


def test_the_package_declares_what_it_imports():
    modules = set()
    for path in (ROOT / "lasbmpc_lite").rglob("*.py"):
        for node in ast.walk(ast.parse(source := path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.split(".")[0])
        for module, extra in re.findall(r'require\("(\w+)[\w.]*", "(\w+)"\)', source):
            assert extra in EXTRAS, f"{path.name} names the extra {extra}"
            modules.add(module)
    providers = importlib.metadata.packages_distributions()
    declared = {canonicalize_name(requirement.name) for requirement in DECLARED}
    for module in modules - sys.stdlib_module_names - {"lasbmpc_lite"}:
        assert declared & set(map(canonicalize_name, providers.get(module, [module]))), module


def test_conda_installs_what_run_all_does():
    conda, script = yaml.safe_load((ROOT / "environment.yml").read_text()), (ROOT / "run_all.sh").read_text()
    extras = re.search(r"^extras=(.*)", script, re.MULTILINE)[1]
    python = PROJECT["requires-python"].replace(">=", "python=")
    arm = {"platform_machine": "arm64", "python_version": python.removeprefix("python=")}
    without_wheel = [requirement.name for requirement in DECLARED if not applies(requirement, **arm)]
    from_pip = {"pip": ["-c requirements.lock", f"-e .[{extras}]"]}
    assert conda["dependencies"] == [python, *without_wheel, "pip", from_pip]
    assert f'"$CONDA_PREFIX")" = {conda["name"]} ]' in script
    assert {*extras.split(","), "course", "book", "dev"} == set(EXTRAS)


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
