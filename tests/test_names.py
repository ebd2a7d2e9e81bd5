"""The public names' examples run as shown, and a class's name is enough to find it."""

import ast
import doctest
import gc
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import supplypact as sp

PACKAGE = Path(sp.__file__).parent


@pytest.mark.parametrize("name", sp.__all__)
def test_the_docstring_examples_run_as_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = (
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE),
        [],
    )
    for examples in doctest.DocTestFinder().find(getattr(sp, name), name, globs={"sp": sp, "np": np}):
        runner.run(examples, out=report.append)
    gc.collect()  # a class that an example defined is a registered kind until it is collected
    assert not runner.failures, "".join(report)


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name].append(file.relative_to(PACKAGE).as_posix())
    assert {name: places for name, places in files.items() if len(places) > 1} == {}
