"""Every public function and method says what it takes and gives, and its example runs."""

import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import gpformula as gpf

API = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")


def public():
    """By name, all that the API page shows, but for errors and properties."""
    for path in re.findall(r"^::: (\S+)", API, re.MULTILINE):
        item, name = pkgutil.resolve_name(path), path.rpartition(".")[2]
        if inspect.isclass(item) and issubclass(item, Exception):
            continue
        yield name, item
        ours = [x for x in getattr(item, "__mro__", [item]) if x.__module__.startswith("gpformula")]
        for member, value in (pair for each in ours for pair in vars(each).items()):
            if inspect.isfunction(value) and not member.startswith("_"):
                yield f"{name}.{member}", value


PUBLIC = dict(public())
#: A family's methods are there to be overridden, as its class's example shows; so too for the
#: estimators, whose methods are scikit-learn's.
SHOWN_BY_CLASS = ("Family.", "FormulaRegressor.", "FormulaClassifier.")


def run(name, namespace):
    test = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]), namespace, name, None, 0
    )
    report = []
    failed, _ = doctest.DocTestRunner().run(test, out=report.append, clear_globs=False)
    assert not failed, "".join(report)
    return test.globs


@pytest.fixture(scope="module")
def namespace():
    return run("Fit", {})


def test_the_page_shows_every_public_name():
    assert [name for name in gpf.__all__ if f"::: gpformula.{name}\n" not in API + "\n"] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name, namespace, tmp_path, monkeypatch):
    item, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(item):
        signature = inspect.signature(item)
        described = text.partition("Parameters\n---")[2].partition("Returns\n---")[0]
        heads = re.findall(r"\w+", " ".join(re.findall(r"^[\w*][^:\n]*", described, re.MULTILINE)))
        assert set(signature.parameters) - {"self", *heads} == set()
        assert signature.return_annotation is None or "Returns\n---" in text
    assert ">>>" in text or name.startswith(SHOWN_BY_CLASS)
    monkeypatch.chdir(tmp_path)
    if name != "Fit":
        run(name, namespace)
