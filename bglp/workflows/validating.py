"""Scoring saved systems on another cohort, for `bglp validate` and `Run.validate`."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd

from bglp.data.cohort import Cohort
from bglp.engine.options import EngineOptions
from bglp.errors import InputError
from bglp.tasks.forecast.inference.pretrained import PRETRAINED
from bglp.tasks.forecast.inference.source import SystemSource
from bglp.tasks.forecast.people import People
from bglp.utils.settings import build


def validate(
    source: SystemSource,
    cohort: Cohort,
    systems: Sequence[str],
    folder: Path | None,
    tracking_uri: str | None,
    people: People,
    frame: pd.DataFrame | None = None,
) -> Path:
    """Score `systems` on `cohort` as a run of its own, and return that run's folder.

    `frame` is a table of people in place of the file at `people.path`.
    """
    folder = folder or Path("outputs", f"validation-{datetime.now():%Y%m%d-%H%M%S}")
    folder = folder.expanduser().resolve()
    if folder in (source.folder, source.run):
        raise InputError(f"{folder} holds the run itself: name a new folder for its validation")
    settings = {"output_dir": str(folder), "tracking": {"uri": tracking_uri}}
    options = build(EngineOptions, settings | {"search": {"trials": 0}}, "")

    # These take seconds to import, which a refused argument should not wait for.
    from bglp.engine.session import execute
    from bglp.tasks.forecast.external.validation import prepare

    workload, config = prepare(source, cohort, systems, people, frame)
    config |= {"validates": str(source.folder or PRETRAINED), **settings}
    if source.horizons:
        config["horizons"] = list(source.horizons)
    execute(workload, options, config)
    return folder
