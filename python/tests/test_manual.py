"""The manual's Python examples run, and its wrapped packages give the built-in row."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import simeq
from common import PROJECT, assert_same_rows, command, table, write

PAGE = PROJECT / "docs" / "own-methods.md"


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def write_files(page):
    """Writes each block whose first line is a file's name, and gives the others."""
    others = []
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            write(named[1], text)
        else:
            others.append((language, text))
    return others


@pytest.mark.parametrize(("page", "count"), [(PROJECT / "README.md", 1), (PAGE, 5)])
def test_the_examples_run(page, count):
    ran = 0
    for language, text in write_files(page):
        if language == "python":
            subprocess.run([sys.executable, "-c", text], check=True, env={**os.environ, "PYTHONPATH": "."})
            ran += 1
        elif language == "console" and text.startswith("simeq "):
            command(text.removeprefix("simeq "))
            ran += 1
    assert ran == count


@pytest.mark.parametrize(
    ("script", "small_sample"), [("iv2sls.py", "false"), ("ivreg.R", "true"), ("mine.py", "false")]
)
def test_a_wrapped_package_gives_the_built_in_row(script, small_sample):
    write_files(PAGE)
    study = f"small_sample = {small_sample}\n{Path('weak.toml').read_text()}"
    write("beside.toml", study.replace('["2sls"]', f'["2sls", {{ script = "{script}", label = "mine" }}]'))
    command("run beside.toml --allow-scripts --replications 60 --out beside")
    assert_same_rows(table("beside/summary.csv"), "mine", "2sls")

    write("ours.toml", study)
    write("theirs.toml", study.replace('["2sls"]', f'[{{ script = "{script}", label = "2sls" }}]'))
    for name in ("ours", "theirs"):
        command(f"run {name}.toml --allow-scripts --replications 60 --out {name}")
    assert "and 0 statistically" in " ".join(command("compare ours theirs").stdout.split())


def test_estimates_of_drawn_samples_are_imported_from_python():
    write_files(PAGE)
    draws = simeq.run("weak.toml", draws=True).draws
    draws.assign(estimator="mine").drop(columns=["n", "status", "truth"]).to_csv("mine.csv")
    assert_same_rows(simeq.run("weak.toml", imports="mine.csv").summary, "mine", "2sls")
