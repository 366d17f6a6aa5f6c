"""The rule against cycles catches each way of writing one."""

import sys
from pathlib import Path

import grimp
import pytest

from tests.import_rules import NoCycles


@pytest.mark.parametrize(
    ("last", "is_kept"),
    [
        ("import os", True),
        ("import ring.first", False),
        ("def late():\n    import ring.first", False),
        ("from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    import ring.first", False),
        ("from ring import NAME", False),
    ],
)
def test_a_cycle_breaks_the_rule_wherever_its_import_stands(last, is_kept, monkeypatch):
    Path("ring").mkdir()
    Path("ring/__init__.py").write_text("import ring.first\nNAME = 1")
    Path("ring/first.py").write_text("import ring.last")
    Path("ring/last.py").write_text(last)
    monkeypatch.setattr(sys, "path", [str(Path.cwd()), *sys.path])
    graph = grimp.build_graph("ring", cache_dir=None)
    assert NoCycles("no cycles", {}, {}).check(graph, verbose=False).kept == is_kept
