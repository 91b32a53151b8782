"""Compiled code is cached under a digest of all the source that it builds on."""

import pytest

from harmonica_polyprism.numerics import jit

FILES = {
    "kernel.py": "from . import a, b as c\nfrom .inner import (\n d,\n)\nfrom .other.e import x\n",
    "a.py": "from .kernel import cycle\n",
    "b.py": "def f():\n    from .late import y\n",
    "late.py": "",
    "inner/__init__.py": "from ..deep import z\n",
    "inner/d.py": "",
    "other/e.py": "",
    "deep.py": "",
    "unrelated.py": "",
}


@pytest.mark.parametrize("edited", FILES)
def test_an_edit_of_any_imported_file_changes_the_digest(tmp_path, edited):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    before = jit._digest.__wrapped__(tmp_path / "kernel.py")
    (tmp_path / edited).write_text(FILES[edited] + "CONSTANT = 2\n")
    assert (jit._digest.__wrapped__(tmp_path / "kernel.py") == before) == (edited == "unrelated.py")
