"""The files and definitions that a learner reaches are found, and an edit to one is named."""

import importlib
import os
import pickle
import subprocess
import sys
from textwrap import dedent

import cloudpickle
import pytest

from bglp.engine.revisions import Revisions
from bglp.errors import InputError
from bglp.learners import Ridge
from bglp.learners.catalogue import Catalogue, code_of, config_of
from bglp.learners.own.code import identify
from bglp.stacking.graph import Node, without
from bglp.stacking.own_code import OwnCode

FILES = {
    "study_model.py": """
        from study_parts import blocks
        from bglp.learners import Ridge

        class Mine(Ridge):
            def solve(self, train, validation):
                import study_loose.late
                return super().solve(train, validation)

        if __name__ == "__main__":
            import study_script
            print(open("data.csv").read())
    """,
    "study_parts/__init__.py": "",
    "study_parts/blocks.py": "from .deep import WIDTH\nimport json, numpy",
    "study_parts/deep.py": "WIDTH = 1",
    "study_parts/unused.py": "",
    "study_loose/late.py": "from . import later",
    "study_loose/later.py": "",
    "study_script.py": "",
}
UNREACHED = {"study_parts/unused.py", "study_script.py"}


def forget():
    for name in [name for name in sys.modules if name.startswith("study_")]:
        del sys.modules[name]
    importlib.invalidate_caches()


@pytest.fixture
def study(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(dedent(text))
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    forget()


def mine():
    """As a new process would find it."""
    forget()
    learner = Catalogue({"mine": {"_target_": "study_model.Mine"}}).make("mine", {}, {})
    return Node("mine", "mine", learner, 30)


def append(path, line):
    path.write_text(f"{path.read_text()}\n{line}\n")


@pytest.mark.parametrize("name", FILES)
def test_an_edit_counts_just_when_the_learner_reaches_the_file(study, name):
    before = mine()
    digest = before.code.digest
    append(study / name, "EDITED = 1")
    after = mine()
    assert (after.code.digest == digest) == (name in UNREACHED)
    module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    assert after.code.changed_from(before.code.parts) == ([] if name in UNREACHED else [module])


def test_it_lists_the_modules_to_send_and_the_libraries_beside_them(study):
    code = mine().code
    assert {name.partition(".")[0] for name in code.modules} == {
        *("study_model", "study_parts", "study_loose")
    }
    assert code.libraries == {"numpy": sys.modules["numpy"].__version__}
    assert code_of(Ridge()).modules == set()


def test_a_process_that_still_runs_the_old_code_keeps_its_identity_and_starts_no_run(study):
    node = mine()
    before, sent = node.code.digest, pickle.dumps(node)
    append(study / "study_parts/deep.py", "WIDTH = 2")
    assert pickle.loads(sent).code.digest == before
    with pytest.raises(InputError, match=r"deep\.py was edited after it was imported"):
        OwnCode.of([node], shape_of=None)
    forget()
    assert pickle.loads(sent).code.digest != before


def test_an_edit_between_the_import_and_the_first_run_is_noticed(study, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    assert mine().code.edited_since_import() == []
    node = mine()
    append(study / "study_parts/deep.py", "WIDTH = 2")
    assert node.code.edited_since_import() == [str(study / "study_parts/deep.py")]
    assert mine().code.edited_since_import() == []


CELL = """
import dataclasses
import numpy as np
import study_parts.deep
from sklearn.base import BaseEstimator

SCALE, TABLE, NAMES, UNUSED = 2.0, np.arange(3), {"a", "b", "c"}, 1

@dataclasses.dataclass
class Options:
    gain: float = 1.0

OPTIONS = Options(4.0)

def helper(x, offset=5):
    return [SCALE * v + offset + TABLE[0] for v in x if v not in NAMES]

class Base(BaseEstimator):
    floor = 7

    @property
    def ceiling(self):
        return 8

class Mine(Base):
    def fit(self, x, y, sample_weight=None):
        super().__init__()
        return helper(x) + OPTIONS.gain + study_parts.deep.WIDTH

    def predict(self, x):
        return x + 9
"""


def defined(cell):
    scope = {"__name__": "__main__"}
    exec(cell, scope)
    return scope["Mine"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("2.0", "2.5"), ("arange(3)", "arange(4)"), ('"c"', '"d"'), ("4.0", "4.5")),
        *(("=5", "=6"), ("= 7", "= 6"), ("return 8", "return 6"), ("x + 9", "x - 9")),
    ],
)
def test_an_edit_to_a_cells_class_or_to_what_is_sent_with_it_is_seen(study, old, new):
    same = CELL.replace('"c"}, 1', '"c"}, 2').replace("class Mine", "# a comment\nclass Mine")
    first, again, edited = (
        identify({"Mine": defined(cell)}).digest for cell in (CELL, same, CELL.replace(old, new))
    )
    assert first == again != edited


def test_a_cells_class_is_the_same_on_a_worker(study):
    learner = Catalogue({"mine": config_of(defined(CELL))}).make("mine", {}, {})
    node = Node("mine", "mine", learner, 30)
    assert "study_parts.deep" in node.code.parts
    worker = "import pickle, sys; n, run = pickle.load(sys.stdin.buffer); print(n.code_key(run))"
    revisions = Revisions()
    found = subprocess.check_output(
        [sys.executable, "-c", worker],
        input=cloudpickle.dumps((node, revisions)),
        env=os.environ | {"PYTHONPATH": str(study)},
    )
    assert found.decode().strip() == node.code_key(revisions) != node.code_key(Revisions())


def test_a_graph_does_without_the_members_that_are_left_out():
    a, b = (Node("m", "ridge", Ridge(), lag) for lag in (30, 60))
    over_a = Node("over_a", "ridge", Ridge(), inputs=(a,))
    top = Node("top", "ridge", Ridge(), inputs=(over_a, b))
    assert without(top, {a.identity}).inputs == (b,)
    assert without(over_a, {a.identity}) is None
    assert without(over_a, {b.identity}) is over_a
