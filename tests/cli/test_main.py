import json
import os
import shlex
import subprocess
import sys
import tomllib

import pytest

from fem_ecology.cli.main import COMMANDS, build_parser, main


def with_command(body, *args):
    """Runs `list` in a process of its own, with `body` in place of its work."""
    script = (
        "import ctypes, errno, numpy, os, pathlib, sys, types\n"
        "from fem_ecology import errors\n"
        "from fem_ecology.cli import list, main\n"
        f"def execute(args):\n    {body}\n"
        "list.execute = execute\n"
        "sys.exit(main.main())"
    )
    return subprocess.run([sys.executable, "-c", script, "list", *args], capture_output=True, text=True)


def test_help_has_an_example_for_every_command_that_parses():
    parser, commands = build_parser()
    assert [*commands] == [*COMMANDS]
    for name, command in commands.items():
        lines = command.format_help().replace("\\\n", " ").partition("Example")[2].splitlines()
        examples = [line.partition("fem-ecology ")[2].partition(" > ")[0] for line in lines]
        parsed = [parser.parse_args(shlex.split(example, comments=True)) for example in examples if example]
        assert name in [args.command for args in parsed]


def test_help_loads_no_science():
    script = "import sys; from fem_ecology.cli.main import build_parser; build_parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "fem_ecology.cli.run" in loaded
    assert not {"numpy", "scipy", "mpi4py", "matplotlib", "rich"} & {*loaded}


def test_list_and_show(cli):
    names = [entry["name"] for entry in json.loads(cli("list", "--json").stdout)["scenarios"]]
    assert {"mutualism", "two_prey", "two_predators", "plankton", "ecotone", "fisher"} <= {*names}
    assert tomllib.loads(cli("show", "mutualism").stdout)["parameters"]["delta"] == 0.71


def test_json_is_alone_on_standard_output_and_has_no_nan():
    done = with_command(
        "print('from Python'); os.write(1, b'from a child'); ctypes.CDLL(None).printf(b'from C'); "
        "values = {'a': numpy.array([1, numpy.nan]), 'b': numpy.int64(2), 'c': pathlib.Path('p')}; "
        "return types.SimpleNamespace(to_dict=lambda: values)",
        "--json",
    )
    assert json.loads(done.stdout) == {"a": [1, None], "b": 2, "c": "p"}
    assert all(f"from {source}" in done.stderr for source in ("Python", "a child", "C"))


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        ("errors.InputError('bad\\x1b[2J')", 2, "bad [2J"),
        ("errors.SolverError('blew up')", 1, "blew up"),
        ("OSError(errno.ENOSPC, 'long text', 'out/a.h5')", 1, "out/a.h5: No space left on device. Free some"),
        ("MemoryError()", 1, "Out of memory"),
        ("KeyboardInterrupt()", 130, "Interrupted"),
        ("errors.Interrupted(15)", 143, "Interrupted"),
    ],
)
def test_each_failure_gives_one_line_and_its_status(error, status, message):
    done = with_command(f"raise {error}", "--json")
    assert done.returncode == status == json.loads(done.stdout)["exit_status"]
    assert done.stderr.startswith(f"fem-ecology: {message}")
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze fisher", "Did you mean 'analyse'"),
        ("run fisher --out o --overwrit", "Did you mean '--overwrite'"),
        ("run fisher --out o --set r=1 K=2", "repeat --set"),
        ("run fisher", "--out"),
        ("show fishr", "Did you mean 'fisher'"),
    ],
)
def test_wrong_arguments_name_their_fix(capsys, words, message):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


def test_several_ranks_speak_once(cli, tmp_path):
    done = cli("run", "fisher", "--set", "R=2", "--out", tmp_path / "out", ranks=3)
    assert (done.returncode, done.stdout, done.stderr.count("Did you mean 'r'")) == (2, "", 1)
    assert cli("list", ranks=3).stdout == cli("list").stdout


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "fem_ecology", "list"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
