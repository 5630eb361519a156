"""The examples in the README and the manual work as they stand.

A page's blocks run in order in an empty folder: Python as one script, a TOML block that starts with
`# name.toml` saved under that name, and the `fem-ecology` commands of a shell block. A block after
`<!-- not run -->` needs the reader's own files, so only its syntax is checked.
"""

import ast
import os
import re
import shlex
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest

import fem_ecology

PROJECT = Path(__file__).parents[1]
PAGES = [*PROJECT.glob("README.md"), *sorted(PROJECT.glob("docs/**/*.md"))]
FENCED = re.compile(
    r"^(?P<skip> *<!-- not run -->\s*\n)?( *)```(?P<kind>\w*)\n(?P<text>.*?)^\2```", re.M | re.S
)
COMMAND = re.compile(r"^(?:\./run )?((?:mpirun -n \d+ )?fem-ecology .*)", re.M)


class Block(NamedTuple):
    kind: str
    text: str
    runs: bool

    @property
    def commands(self):
        return COMMAND.findall(self.text.replace("\\\n", " ")) if self.kind in ("sh", "bash") else []


def blocks_of(page):
    found = FENCED.finditer(page.read_text(encoding="utf-8"))
    return [Block(block["kind"], textwrap.dedent(block["text"]), not block["skip"]) for block in found]


def as_script(blocks):
    lines = []
    for block in (block for block in blocks if block.runs):
        if block.kind == "python":
            lines.append(block.text)
        elif block.kind == "toml" and (name := re.match(r"# (\S+\.toml)\b", block.text)):
            lines.append(f"__import__('pathlib').Path({name[1]!r}).write_text({block.text!r}, 'utf-8')")
        for command in block.commands:
            shell = ["bash", "-e", "-o", "pipefail", "-c", command]
            lines.append(f"__import__('subprocess').run({shell!r}, check=True)")
    return "\n".join(lines)


def run_examples(page, folder):
    tools, work = folder / "bin", folder / "work"
    tools.mkdir()
    work.mkdir()
    (tools / "fem-ecology").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m fem_ecology "$@"\n')
    (tools / "fem-ecology").chmod(0o755)
    (folder / "examples.py").write_text(as_script(blocks_of(page)), encoding="utf-8")
    path = os.pathsep.join([str(tools), str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, folder / "examples.py"],
        cwd=work,
        env={**os.environ, "PATH": path, "PYTHONPATH": str(PROJECT), "MPLBACKEND": "agg"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )


def name_of(page):
    return str(page.relative_to(PROJECT))


@pytest.mark.parametrize("page", [page for page in PAGES if as_script(blocks_of(page))], ids=name_of)
def test_the_examples_run(page, tmp_path):
    done = run_examples(page, tmp_path)
    assert done.returncode == 0, done.stderr
    for scenario in (tmp_path / "work").glob("*.toml"):
        fem_ecology.Scenario.load(scenario)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_block_is_well_formed(page):
    for block in blocks_of(page):
        if block.kind == "python":
            ast.parse(block.text)
            assert set(re.findall(r"\bfe\.([A-Za-z]\w*)", block.text)) <= set(dir(fem_ecology))
        elif block.kind == "toml":
            tomllib.loads(block.text)


@pytest.mark.parametrize(
    ("text", "works"),
    [
        ("```toml\n# a.toml\nb = 1\n```\n```python\nassert 'b = 1' in open('a.toml').read()\n```", True),
        ("```python\n1 / 0\n```", False),
        ("<!-- not run -->\n```python\n1 / 0\n```", True),
        ("- In a list:\n\n    ```python\n    1 / 0\n    ```", False),
        ("```sh\n./run fem-ecology \\\n  no-such-command | cat\n```", False),
    ],
)
def test_a_broken_example_is_noticed(text, works, tmp_path):
    (tmp_path / "page.md").write_text(text)
    assert (run_examples(tmp_path / "page.md", tmp_path).returncode == 0) == works


def test_the_citation_names_this_version():
    assert f"\nversion: {fem_ecology.__version__}\n" in (PROJECT / "CITATION.cff").read_text()
