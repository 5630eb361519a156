"""The kernel on ARM, under emulation: a copy of an operator's memory takes a step there."""

import platform
import re
import shutil
import subprocess

import numpy as np
import pytest

import fem_ecology as fe
from fem_ecology.fem.assembled import Assembled
from fem_ecology.fem.compiled import Compiled
from fem_ecology.fem.equations import Equations
from fem_ecology.fem.space import Space
from fem_ecology.models.catalogue import CATALOGUE
from fem_ecology.solve import methods

COMPILER, EMULATOR = "aarch64-linux-gnu-gcc", "qemu-aarch64"
pytestmark = pytest.mark.skipif(
    platform.machine() != "x86_64" or not (shutil.which(COMPILER) and shutil.which(EMULATOR)),
    reason="no cross compiler or emulator",
)

MAIN = """
#include <stdio.h>
static _Alignas(64) char memory[%d];
int main(void) {
  static const int pointers[] = {%s};
  if (fread(memory, sizeof memory, 1, stdin) != 1) return 1;
  for (size_t i = 0; i < sizeof pointers / sizeof *pointers; i++)
    *(int64_t *)(memory + pointers[i]) += (int64_t)memory;
  const double none[FOUND] = {0};
  burst((Grid *)(memory + %d), 0, (Step *)(memory + %d), 1, none, none);
  return fwrite(memory, sizeof memory, 1, stdout) != 1;
}
"""


def step_on_arm(operator, scheme, folder):
    """The registers, and what the last stage found."""
    grid, step = (np.frombuffer(one.contents, np.int64).copy() for one in (operator._grid, operator._step))
    arrays = [operator._registers, *operator._arrays, *operator._phases, scheme.packed]
    starts = np.cumsum([0, *(array.nbytes // 64 * 64 + 64 for array in [*arrays, grid, step])])
    pointers = []
    for words, start in zip((grid, step), starts[-3:], strict=False):
        for index, word in enumerate(words.tolist()):
            for array, place in zip(arrays, starts, strict=False):
                if 0 <= word - array.ctypes.data < max(array.nbytes, 1):
                    words[index] = word - array.ctypes.data + place
                    pointers.append(str(start + 8 * index))
                    break
    memory = b"".join(
        array.tobytes().ljust(size, b"\0")
        for array, size in zip([*arrays, grid, step], np.diff(starts), strict=True)
    )
    source = operator._kernel.source + MAIN % (len(memory), ", ".join(pointers), *starts[-3:-1])
    build = [COMPILER, "-O3", "-std=gnu11", "-static", "-save-temps", "step.c", "-o", "step", "-lm"]
    (folder / "step.c").write_text(source)
    subprocess.run(build, cwd=folder, check=True)
    after = subprocess.run([EMULATOR, folder / "step"], input=memory, capture_output=True, check=True).stdout
    return [
        np.frombuffer(after, float, array.size, start).reshape(array.shape)
        for array, start in zip(arrays, starts, strict=False)
        if array is operator._registers or array is operator._found
    ]


def test_a_step_in_vector_instructions_is_that_of_the_weak_form(tmp_path, monkeypatch):
    monkeypatch.setenv("FEM_ECOLOGY_CFLAGS", "-mno-avx")  # so that the slices have ARM's two lanes
    wood = {"wood": {"disc": {"centre": [4, 3], "radius": 2}}}
    model = CATALOGUE["mutualism"].with_parameters(delta={"default": 0.7, "wood": 0.3})
    equations = Equations(model, Space(fe.rectangle(16, 12, cell_size=0.5, habitats=wood)))
    state = np.random.default_rng(0).uniform(0, 2, (3, equations.space.n_owned))
    compiled, assembled, scheme, floors = (
        Compiled(equations),
        Assembled(equations),
        methods.LONG_SSP,
        np.ones(3),
    )
    compiled.load(state)
    compiled._prepare(scheme, range(4), 0.03, floors)
    registers, found = step_on_arm(compiled, scheme, tmp_path)

    assembled.load(state)
    verdict, target = assembled.step(scheme, range(4), lambda _: 0.0, 0.03, floors), scheme.stages[-1].target
    assert registers[target, :, 2 : 2 + state.shape[1]] == pytest.approx(
        assembled.register(target), rel=1e-10
    )
    assert found == pytest.approx([verdict.error, verdict.growth, 0, *verdict.highest], rel=1e-10)
    assert re.search(r"fmla\s+v\d+\.2d", (tmp_path / "step.s").read_text())
