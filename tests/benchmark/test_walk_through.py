"""The study of docs/benchmark.md, from its entry to its compiled tables."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import helpers


def test_the_study_prints_what_the_manual_shows(cli, monkeypatch, request):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    request.addfinalizer(lambda: sys.modules.pop("entry", None))
    page = (helpers.ROOT / "docs" / "benchmark.md").read_text("utf-8")
    Path("entry.py").write_text(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)[0])
    shell = "".join(re.findall(r"^```console\n(.*?)^```", page, re.M | re.S))
    *sessions, last = shell.replace("\\\n", "").split("$ ")[1:]
    assert len(sessions) == 3
    for command, *shown in map(str.splitlines, sessions):
        words = shlex.split(command)[1:]
        printed = cli(*words, *["--workers", 1] * (words[0] == "benchmark")).splitlines()
        assert set(shown) <= set(printed)
        assert max(map(len, printed)) <= 80
    assert len(list(Path("runs/ablation/files").glob("*/q.npy"))) == 12
    assert Path("runs/ablation/report/tables/ablation-comparison.tex").exists()
    if not shutil.which("pdflatex"):
        pytest.skip("the last command needs pdflatex")
    subprocess.run(shlex.split(last), stdin=subprocess.DEVNULL, capture_output=True, check=True)
    assert Path("runs/ablation/report/report.pdf").exists()
