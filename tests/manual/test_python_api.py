import importlib
import pkgutil
import re
import runpy
from pathlib import Path

from tests.manual.pages import blocks, prose

PACKAGES = ("studyio", "acquisition", "paradigms", "decoding", "evaluation", "listening_test")


def test_the_packages_name_what_the_manual_does_and_each_name_exists():
    listed = re.findall(rf"`((?:{'|'.join(PACKAGES)})\.[\w.]+)`", prose("python-api.md"))
    docstrings = "".join(importlib.import_module(package).__doc__ for package in PACKAGES)
    assert sorted(listed) == sorted(re.findall(r"^    ([\w.]+)$", docstrings, re.MULTILINE))
    assert len(listed) > 20 and all(callable(pkgutil.resolve_name(name)) for name in listed)


def test_the_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("example.py").write_text(*blocks("python-api.md", "python"))
    made = runpy.run_path("example.py")
    assert made["features"].shape[2] == 5 and made["results"]["verdict"] == "above-controls"
