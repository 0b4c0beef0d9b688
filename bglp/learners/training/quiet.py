"""Lightning as a guest in someone else's process: no output, no files, no signal handlers."""

import logging
import signal
import warnings
from collections.abc import Iterable

import torch
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment

for _name in ("pytorch_lightning", "lightning_fabric"):
    logging.getLogger(_name).setLevel(logging.ERROR)


def fit_quietly(module: LightningModule, batches: Iterable[int], device: str) -> None:
    place = torch.device(device)
    on_interrupt = signal.getsignal(signal.SIGINT)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        trainer = Trainer(
            accelerator=place.type,
            devices=[place.index or 0] if place.type == "cuda" else 1,
            max_epochs=1,
            barebones=True,
            plugins=[LightningEnvironment()],  # or it would act on the SLURM job that runs Ray
        )
        trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
        torch.set_flush_denormal(True)  # vanishing gradients and idle moments are slow otherwise
        try:
            trainer.fit(module, batches)
        except SystemExit as leaving:
            if not isinstance(leaving.__context__, KeyboardInterrupt):
                raise
            # After Ctrl-C, Lightning ignores that signal and exits.
            signal.signal(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None
        finally:
            torch.set_flush_denormal(False)
