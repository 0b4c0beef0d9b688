"""Ray Tune's side of a trial: a light actor that passes it to a warm worker.

Tune ends its actors with the search. Were they to train, the final fits would have to import
PyTorch and prepare the data all over again.
"""

import json
import os
import pickle
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from typing import Any
from unittest.mock import patch

import ray
from ray import cloudpickle, tune
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from bglp.engine.cluster.host import LOST
from bglp.engine.contract import Worker
from bglp.engine.search.trial import Draw, Outcome

_MOST_AT_ONCE = 10_000
_RELAY_BYTES = 2**27
_TUNE_SETTINGS = {
    "RAY_AIR_NEW_OUTPUT": "0",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",  # the journal is the checkpoint
    "TUNE_MAX_PENDING_TRIALS_PG": str(_MOST_AT_ONCE),  # the searcher stops at the idle workers
}


def run_tune(function: Callable[[Worker, Draw], Outcome], searcher: Searcher) -> None:
    """Run what `searcher` suggests: a relay's number, a worker's name, and a draw in JSON."""
    relay = tune.with_parameters(Relay, function=cloudpickle.dumps(function))
    with (
        tempfile.TemporaryDirectory(prefix="bglp") as scratch,
        patch.dict(os.environ, _TUNE_SETTINGS),
    ):
        tune.run(
            relay,
            name="search",
            search_alg=searcher,
            scheduler=_KeepRelays(),
            num_samples=-1,
            reuse_actors=True,
            storage_path=scratch,
            trial_dirname_creator=lambda trial: trial.trial_id,
            raise_on_failed_trial=False,
            verbose=0,
        )


class Relay(tune.Trainable):
    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
        # Tune reuses actors by their resources, so this ties a trial to its relay. Otherwise each
        # quick trial frees an actor for which Tune abandons one that was about to be ready.
        return tune.PlacementGroupFactory([{"memory": _RELAY_BYTES + config.get("relay", 0)}])

    def setup(self, config: dict[str, Any], function: bytes = b"") -> None:
        self._function = function
        self._workers: dict[str, Any] = {}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True

    def step(self) -> dict[str, Any]:
        """The outcome in JSON, which is empty if the worker has died."""
        name, draw = self.config["worker"], Draw(**json.loads(self.config["draw"]))
        try:
            if name not in self._workers:
                self._workers[name] = ray.get_actor(name)
            outcome = pickle.loads(ray.get(self._workers[name].call.remote(self._function, draw)))
        except (*LOST, ray.exceptions.ObjectLostError, ValueError):
            return {"done": True, "outcome": ""}
        return {"done": True, "outcome": json.dumps(asdict(outcome)), "score": outcome.trial.score}


class _KeepRelays(FIFOScheduler):
    """Tune keeps one idle actor. More fall idle behind a slow trial, and each is slow to start."""

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        controller = getattr(tune_controller, "_tune_controller", tune_controller)
        if cache := getattr(controller, "_actor_cache", None):  # no public setting does this
            cache.increase_max(trial.placement_group_factory)
