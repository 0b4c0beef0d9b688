from dataclasses import replace

from torch import nn

from tests.learners.test_own import own
from tests.stacking.test_fitting import fitter, member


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
