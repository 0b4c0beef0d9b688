"""A user's LightningModule whose worker is killed, on real Ray."""

import os
import subprocess
import sys

import pandas as pd
import pytest

from tests.tasks.direct import run_directly

pytestmark = pytest.mark.slow
MODULE = """
import os, signal
from pathlib import Path

import pytorch_lightning as pl
import torch

TEST_PROCESS, LOG = {pid}, Path({log!r})


class Net(pl.LightningModule):
    def __init__(self, channels, outputs):
        super().__init__()
        self.recurrent = torch.nn.GRU(channels, 4, batch_first=True)
        self.head = torch.nn.Sequential(torch.nn.Dropout(0.2), torch.nn.Linear(4, outputs))

    def forward(self, sequence):
        return self.head(self.recurrent(sequence)[0][:, -1])

    def training_step(self, batch, index):
        is_real_fit = os.getpid() != TEST_PROCESS and self.trainer.max_steps != 2
        if is_real_fit and index == 1:
            with LOG.open("a") as lines:
                print(self.current_epoch + 1, file=lines)
            if LOG.read_text().split().count("15") == 1 and self.current_epoch == 14:
                os.kill(os.getpid(), signal.SIGKILL)
        return (self(batch[0]) - batch[1]).square().mean()

    def configure_optimizers(self):
        optimizer = torch.optim.Adam(self.parameters(), 0.01)
        return [optimizer], [torch.optim.lr_scheduler.StepLR(optimizer, 4, 0.5)]
"""


def test_a_module_killed_in_epoch_15_of_20_repeats_that_epoch_alone(tmp_path, monkeypatch):
    log = tmp_path / "epochs"
    (tmp_path / "killed.py").write_text(MODULE.format(pid=os.getpid(), log=str(log)))
    monkeypatch.syspath_prepend(tmp_path)
    overrides = [
        *(
            "+experiment=glu_ensemble",
            "split=last_days",
            "stack=ridge",
            "search=none",
            "lows.classify=false",
        ),
        *("dataset.people=2", "dataset.days=3", "split.test_days=0.5", "horizons=[30]", "seeds=1"),
        *("+models.mine={_target_: killed.Net, epochs: 20, batch_size: 256}", "tuned.refit=false"),
    ]
    command = [sys.executable, "-m", "bglp.tune", *overrides, "output_dir=out"]
    done = subprocess.run(
        [*command, "store.checkpoint_seconds=0.000001"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert list(map(int, log.read_text().split())) == [*range(1, 16), *range(15, 21)]

    found = pd.read_parquet(tmp_path / "out" / "predictions.parquet")
    expected = run_directly(tmp_path / "whole", *overrides).predictions
    mine = (table.query("system == 'mine'")["y_pred"].tolist() for table in (found, expected))
    assert next(mine) == next(mine) != []
