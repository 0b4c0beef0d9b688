"""Train the pretrained forecaster that bglp ships. docs/pretrained.md has its data and limits.

    python experiments/pretrain.py DATA --interval 5
    python experiments/pretrain.py DATA --interval 5 --without azt1d --out without_azt1d

DATA holds the folders t1d_uom, azt1d, bris_t1d and shanghai_t2dm.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bglp.config import configure
from bglp.data import datasets
from bglp.data.cohort import Cohort, Person
from bglp.data.grid import own_interval, sound_readings
from bglp.data.recognition import Known
from bglp.tasks.forecast.inference import pretrained, saved
from bglp.utils.terminal import command, say

# All are under CC BY 4.0, and none is among GlucoBench's.
COHORTS = {
    "t1d_uom": datasets.T1dUom,
    "azt1d": datasets.Azt1d,
    "bris_t1d": datasets.Files,
    "shanghai_t2dm": datasets.Shanghai,
}
PIECE_DAYS = (4, 60)
CALM_EVERY = 3
CALM_MEDIAN = (90, 135)
CALM_SWING = (0.2, 0.8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--interval", type=int, choices=(5, 15), default=5)
    parser.add_argument("--without", nargs="+", choices=COHORTS, default=[])
    parser.add_argument("--out", type=Path, help="default: the package's own copy")
    arguments = parser.parse_intermixed_args()
    with command():
        names = [name for name in COHORTS if name not in arguments.without]
        people = {name: read(arguments.data, name, arguments.interval) for name in names}
        out = arguments.out or pretrained.folder(arguments.interval)
        train({k: v for k, v in people.items() if v}, arguments.interval, arguments.overrides, out)
        say(f"Saved in {out}")


def read(data: Path, name: str, interval: int) -> list[Person]:
    """Return the people of a cohort whose sensor fills a grid of this interval."""
    people = COHORTS[name](path=data / name).load().people
    return [replace(p, id=f"{name} {p.id}") for p in people if own_interval(p) <= interval]


def pieces(person: Person, random: np.random.Generator) -> Iterator[Person]:
    """Cut a record up, so that the model also meets short histories."""
    start, last = person.readings["time"].iloc[[0, -1]]
    kinds = [kind for kind in ("carbs", "bolus") if kind in person.events]
    while start < last:
        end = start + pd.Timedelta(days=round(np.exp(random.uniform(*np.log(PIECE_DAYS))), 2))
        if last - end < pd.Timedelta(days=PIECE_DAYS[0]):
            end = last + pd.Timedelta(minutes=1)
        readings = person.readings[person.readings["time"].between(start, end, "left")]
        if len(readings):
            events = {kind: person.events[kind].sort_index()[start:end] for kind in kinds}
            yield Person(f"{person.id} {start:%Y-%m-%d}", readings, events)
        start = end


def calmer(piece: Person, random: np.random.Generator) -> Person:
    """Return a copy with smaller swings around a lower level, and no meals or doses.

    Everyone in the cohorts has diabetes. Without these, the model expects any glucose to rise to
    their level, and is behind persistence for people who have none.
    """
    glucose = sound_readings(piece)["glucose"]
    swings = (glucose / glucose.median()) ** random.uniform(*CALM_SWING)
    calm = (random.uniform(*CALM_MEDIAN) * swings).round()
    return Person(f"{piece.id} calmer", sound_readings(piece).assign(glucose=calm, censored=0), {})


def train(cohorts: dict[str, list[Person]], interval: int, overrides: list[str], out: Path) -> None:
    """Run the experiment on pieces of everyone, and save its system as one that knows them."""
    everyone = [person for people in cohorts.values() for person in people]
    random = np.random.default_rng(0)
    cut = tuple(piece for person in everyone for piece in pieces(person, random))
    cut += tuple(calmer(piece, random) for piece in cut[::CALM_EVERY])
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch, "run")
        values = {
            "interval": interval,
            "output_dir": str(run),
            "tracking.uri": f"sqlite:///{scratch}/mlflow.db",
        }
        conf = [Path(__file__).with_name("conf")]
        job = configure(["+experiment=pretraining", *overrides], conf, values=values)
        job.run(cohort=Cohort(", ".join(cohorts), cut))
        system = saved.load(run / saved.SYSTEMS_FOLDER / pretrained.PRETRAINED)
    (training,) = system.trainings
    known = tuple(Known.of(person) for person in everyone)
    system = replace(
        system,
        description=system.description.model_copy(update={"known": known}),
        trainings=[replace(training, tested=(), trained=replace(training.trained, people=()))],
    )
    saved.save(system, out)
