"""MkDocs hook: writes the reference for commands and for Python from the code itself."""

import inspect
import io
import os
import re
from contextlib import redirect_stdout, suppress
from typing import Any
from unittest import mock

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import fem_ecology
from fem_ecology.cli.main import COMMANDS, main
from fem_ecology.results.result import Result

# What later releases keep, of the classes. Their other members serve the package itself.
MEMBERS = {
    "Model": "constants with_parameters",
    "Species": "",
    "Scenario": "load set to_toml save_times",
    "Result": "scenario points cells periodic weights habitats totals history field sample grid "
    "to_pandas to_xarray to_dict plot animate",
}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "reference/commands.md", content=commands_page()))
    files.append(File.generated(config, "reference/api.md", content=api_page()))
    return files


def commands_page() -> str:
    parts = [
        "# Commands",
        "With `--json`, standard output holds one JSON object and nothing else. "
        "Progress goes to standard error. "
        "The exit status is 0 when done, 2 for bad input, 1 for a failure, 128 + signal when interrupted.",
        _help(),
    ]
    for name in COMMANDS:
        parts += [f"## {name}", _help(name)]
    return "\n\n".join(parts)


def api_page() -> str:
    parts = [
        "# Python interface",
        "Every name here is reached as `fe.NAME` after `import fem_ecology as fe`. "
        "Later releases keep these names, and the attributes that this manual describes. "
        "Modules inside the package, and all other attributes, are internal and may change.",
    ]
    for name in sorted(dir(fem_ecology), key=str.lower):
        parts += _entry("##", name, getattr(fem_ecology, name))
    parts += _entry("##", "Result", Result, call="fe.open(path) -> Result")
    return "\n\n".join(parts)


def _help(*command: str) -> str:
    with (
        redirect_stdout(io.StringIO()) as text,
        mock.patch.dict(os.environ, COLUMNS="88"),
        suppress(SystemExit),
    ):
        main([*command, "--help"])
    if not text.getvalue():
        raise RuntimeError(f"fem-ecology {' '.join(command)} has no help")
    return f"```text\n{text.getvalue()}```"


def _entry(heading: str, name: str, value: Any, call: str | None = None) -> list[str]:
    """The heading, signature and docstring of one name, then those of its public members."""
    parts = [f"{heading} `{name}`"]
    is_error = inspect.isclass(value) and issubclass(value, BaseException)
    if callable(value) and not is_error:
        parts.append(f"```text\n{call or name + _signature(value)}\n```")
    parts.append(_markdown(inspect.getdoc(value) or ""))
    if inspect.isclass(value) and not is_error:
        for member in MEMBERS[name].split():
            parts += _entry(heading + "#", f"{name}.{member}", getattr(value, member))
    return parts


def _signature(function: Any) -> str:
    """Names and defaults. Annotations are left out: most name types that users never import."""
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    text = str(inspect.Signature(parameters)).replace("mappingproxy({})", "{}")
    return text if len(text) < 80 else "(\n    " + re.sub(r", (?=[\w*]+[=,)])", ",\n    ", text[1:-1]) + "\n)"


def _markdown(docstring: str) -> str:
    """Arguments become a list, and an indented example gets the blank line that makes it code."""

    def as_list(section: re.Match[str]) -> str:
        return re.sub(r"(?m)^    ([\w*][\w*, ]*):", r"- `\1`:", section[1])

    listed = re.sub(r"(?m)^(?:Args|Attributes):\n((?:    .*\n?)+)", as_list, docstring)
    return re.sub(r"(?m)^([^-\s].*:)\n(?=    )", r"\1\n\n", listed)
