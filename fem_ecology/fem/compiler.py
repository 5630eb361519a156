"""Compiles C for this processor, once."""

import ctypes
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import cache as once
from functools import lru_cache
from pathlib import Path

from fem_ecology import cache
from fem_ecology.errors import SolverError

INSTALL = "Install one with `conda install -c conda-forge c-compiler`, or name yours in the variable CC."
_FLAGS = ["-O3", "-std=gnu11", "-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=fast", "-Wno-psabi"]
_FLAGS += ["-fno-semantic-interposition"]  # or a call within the kernel may reach a namesake in the C library


class NoCompiler(SolverError):
    """Code that is not in the cache is needed, and cannot be made."""


class CompilerFailed(SolverError):
    """The C compiler ended in an error."""


def failure(output: str) -> CompilerFailed:
    """The error for a compiler that said this."""
    return CompilerFailed(
        f"The C compiler failed. Check that {require_compiler()[0]} works, and that there is room in "
        f"{cache.folder('kernels').parent} and {tempfile.gettempdir()}. It said:\n{output[-2000:].strip()}"
    )


def require_compiler() -> list[str]:
    """The command of the C compiler."""
    tools = str(Path(sys.prefix) / "bin")  # holds the compiler, also when the environment is not activated
    if tools not in (path := os.environ.get("PATH", "").split(os.pathsep)):
        os.environ["PATH"] = os.pathsep.join([tools, *path])
    for name in [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["cc", "gcc", "clang"]:
        if shutil.which((command := shlex.split(name))[0]):
            return command
    raise NoCompiler(f"This model has not been compiled yet, and there is no C compiler. {INSTALL}")


def load(source: str) -> ctypes.CDLL:
    """The library that a C source makes."""
    native = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
    flags = (*_FLAGS, native, *shlex.split(os.environ.get("FEM_ECOLOGY_CFLAGS", "")))
    return _library(source, flags, os.environ.get("CC"))


@lru_cache(maxsize=64)  # every run of a study asks for the same one
def _library(source: str, flags: tuple[str, ...], compiler: str | None) -> ctypes.CDLL:
    def build(folder: Path) -> None:
        (folder / "kernel.c").write_text(source)
        command = [*require_compiler(), *flags, "kernel.c", "-o", "kernel.so", "-lm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode:
            raise failure(done.stderr)

    entry = cache.entry("kernels", cache.digest(source, [*flags], compiler, _processor()), build)
    return ctypes.CDLL(str(entry / "kernel.so"))


@once
def _processor() -> str:
    """Machines that share a home folder must not share kernels built for other instructions."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.machine()} {platform.node()}"
