import numpy as np

from bglp.engine.contract import Trial
from bglp.engine.search.importance import importances
from bglp.engine.space import Dimension

SPACE = {
    "learners": Dimension(subset=("mlp", "rnn", "gru")),
    "gru.hidden": Dimension(choice=(16, 64)),
    "max_steps": Dimension(choice=(20, 600)),
    "rate": Dimension(low=0.0, high=1.0),
}


def test_only_what_varied_and_was_used_gets_a_share():
    rng = np.random.default_rng(0)
    trials = []
    for number, rate in enumerate(rng.uniform(size=20).tolist()):
        params = {"learners": [("mlp", "rnn")[number % 2]], "max_steps": 20, "rate": rate}
        params["gru.hidden"] = 16 if rate < 0.5 else 64
        trials.append(Trial("all", number, params, "complete", rate, (rate,), 1))
    shares = importances(SPACE, trials)
    assert next(iter(shares)) == "rate"
    assert set(shares) <= {"rate", "learners: mlp", "learners: rnn"}
