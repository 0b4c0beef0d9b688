from dataclasses import replace
from pathlib import Path

from torch import nn

from bglp.learners import Ridge
from bglp.utils.digest import code_version
from tests.learners.test_own import own
from tests.stacking.test_fitting import fitter, member
from tests.tasks.direct import MemoryStore


class WithEmbedding(nn.Module):
    def __init__(self, people):
        super().__init__()
        self.own = nn.Embedding(people, 1)

    def forward(self, sequence, person):
        return self.own(person)


def test_the_cases_of_a_pack_may_differ_in_their_number_of_people():
    fitting = fitter()
    (case,) = fitting.cases
    fitting = replace(fitting, cases=[case, replace(case, fold=case.fold.only(1))])
    fits = fitting.fit(member(own(WithEmbedding, epochs=1)))
    assert [len(fit.models[0].state["own.weight"]) for fit in fits] == [3, 2]


def test_a_fit_is_made_again_after_a_change_to_the_grids_code(monkeypatch):
    def edited(path, *arguments, **named):
        return read(path, *arguments, **named) + "#" * (path.parts[-2:] == ("data", "grid.py"))

    store, read = MemoryStore(), Path.read_text
    fitter(store=store).fit(member(Ridge()))
    monkeypatch.setattr(Path, "read_text", edited)
    code_version.cache_clear()
    try:
        fitter(store=store).fit(member(Ridge()))
    finally:
        code_version.cache_clear()
    assert len(store) == 2
