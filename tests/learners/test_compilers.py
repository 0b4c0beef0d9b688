"""The C kernels with other compilers, narrower vectors and on ARM. What is not installed skips."""

import platform
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bglp.learners.compiled.build import FLAGS, SOURCES, THIS_CPU, library
from bglp.learners.training.member import PackMember
from bglp.learners.training.modules import forecast as forecast_by_module
from bglp.learners.training.native import plan_of, training_layout
from tests.learners.gradients import CASES, assert_first_step, check_first_step, one_step
from tests.learners.problems import forecast, learner, problem

pytestmark = pytest.mark.slow
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 instruction sets")


def require(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"needs {missing[0]}")


@pytest.fixture(scope="module")
def trees():
    """A forest, its inputs, and its forecasts by NumPy alone."""
    model, task = learner("extra_trees"), problem()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BGLP_CC", "")
        return model, task, forecast(model, task)


@pytest.mark.parametrize(
    ("compiler", "named"),
    [
        (f"gcc-11 {THIS_CPU}", "GCC 11."),
        (f"clang {THIS_CPU}", "Clang"),
        pytest.param("cc -march=native -mno-avx512f", "float32", marks=on_x86),
        pytest.param("cc -march=x86-64", "SSE2", marks=on_x86),
    ],
)
def test_other_compilers_and_vectors_give_the_same_results(monkeypatch, trees, compiler, named):
    require(compiler.split()[0])
    monkeypatch.setenv("BGLP_CC", compiler)
    assert named in learner("mlp").backend("cpu")
    for name, changes in CASES:
        check_first_step(name, changes, 2e-4)
        check_first_step(name, changes | {"bfloat16": True}, 0.05)
    model, task, expected = trees
    assert library("forest")
    assert_allclose(forecast(model, task), expected, atol=1e-5)


@pytest.fixture(scope="module")
def on_arm(tmp_path_factory):
    """Returns a function that writes arrays to a folder and runs the kernels on them."""
    require("aarch64-linux-gnu-gcc", "qemu-aarch64")
    program, source = (
        tmp_path_factory.mktemp("arm") / "one_step",
        Path(__file__).parent / "one_step.c",
    )
    command = ["aarch64-linux-gnu-gcc", *FLAGS, "-static", f"-I{SOURCES}", source, "-lm"]
    subprocess.run([*command, "-o", program], check=True)

    def run(folder, **arrays):
        for name, array in arrays.items():
            (folder / name).write_bytes(array.tobytes() if hasattr(array, "tobytes") else array)
        return subprocess.check_output(["qemu-aarch64", program], cwd=folder, text=True)

    return run


@pytest.mark.parametrize(("name", "changes"), CASES)
def test_on_arm_forecasts_and_gradients_equal_the_modules(on_arm, tmp_path, name, changes):
    model, task, shape = one_step(name, changes)
    member, chain, train = PackMember(model, task), model._chain(shape.steps), task.train
    weights = training_layout(chain, shape, model).draw(member.initialiser)
    epoch = member.next_epoch()
    loss, build = on_arm(
        tmp_path,
        sizes=np.int64([member.batch, len(weights)]),
        plan=bytes(plan_of(chain, shape, model, bfloat16=False)),
        predicting=bytes(plan_of(chain, shape, None, bfloat16=False)),
        numbers=np.stack([weights, 0 * weights, 0 * weights]),
        rows=epoch.rows,
        adam=epoch.adam,
        **member.tables,
    ).split(maxsplit=1)
    assert build.startswith("NEON")
    module = model._start(PackMember(model, task), shape).network
    expected = forecast_by_module(module, train.inputs, shape.outputs, "cpu")
    assert_allclose(np.fromfile(tmp_path / "forecast", np.float32), expected.ravel(), atol=1e-5)
    first_moment = np.fromfile(tmp_path / "numbers", np.float32).reshape(3, -1)[1]
    assert_first_step(model, task, shape, float(loss), first_moment, 2e-4)


def test_on_arm_trees_forecast_the_same(on_arm, tmp_path, trees):
    model, task, expected = trees
    state, x = model.fit([task], "cpu")[0].state, task.validation.inputs.flat()
    sizes = [*x.shape, len(state["roots"]), state["value"].shape[1], expected.shape[1]]
    on_arm(tmp_path, sizes=np.int64(sizes), x=x, **state)
    assert_allclose(np.fromfile(tmp_path / "forecast", np.float32), expected.ravel(), atol=1e-5)
