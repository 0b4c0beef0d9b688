"""The Markdown at the top of a run's page in MLflow."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from bglp.engine.contract import StudySpec, Trial
from bglp.utils.markdown import escaped, table
from bglp.utils.wording import counted

if TYPE_CHECKING:
    import pandas as pd

_LONGEST = 5000
"""The longest tag that MLflow 2 takes."""
_CELL_END = re.compile(r"(?<!--)(?<!--:) \| ")
"""MLflow's style has no padding."""
_KEYS = (
    "The metrics `by_id/` hold these figures. The metrics `by_subject/` are charts with a step for "
    "each subject, so the value that MLflow lists for them is the last subject's."
)
_CUT = "\n\nThe rest is among the artifacts."


def description(tags: Mapping[str, str], *paragraphs: str) -> str:
    """Join `paragraphs`, below the warning that a run with these tags needs."""
    return for_mlflow("\n\n".join(filter(None, [_warning(tags), *paragraphs])))


def for_mlflow(text: str) -> str:
    """Return as many whole lines of `text` as MLflow takes, with room between tables' columns."""
    text = _CELL_END.sub("&nbsp;&nbsp;| ", text)
    if len(text) <= _LONGEST:
        return text
    start = text[: _LONGEST - len(_CUT)]
    return (start.rpartition("\n")[0] or start) + _CUT


def of_trial(study: StudySpec, trial: Trial | None) -> list[str]:
    """Return the paragraphs about a trial, which is None while it runs."""
    better = "higher" if study.maximise else "lower"
    paragraphs = [
        f"A trial in the search for {escaped(study.system)}. "
        f"Its score is {escaped(study.score_name)}, and {better} is better."
    ]
    if trial and trial.status == "pruned":
        steps = counted(len(trial.steps), "report")
        paragraphs.insert(0, f"**Pruned** after {steps}, so it has no final score.")
    if trial and trial.error:
        paragraphs.insert(0, f"**Failed:** {escaped(trial.error)}")
    return paragraphs


def of_system(made_of: str | None, by_subject: "pd.DataFrame | None") -> list[str]:
    """Return the paragraphs about a system: what it is made of, and each subject's figures."""
    paragraphs = [f"**Made of:** {escaped(made_of)}."] if made_of else []
    if by_subject is None:
        return paragraphs
    rows = [
        [subject, *("" if math.isnan(value) else f"{value:.2f}" for value in values)]
        for subject, *values in by_subject.itertuples()
    ]
    return [*paragraphs, table(["subject", *by_subject], rows), _KEYS]


def _warning(tags: Mapping[str, str]) -> str:
    if not (inputs := tags.get("announced")):
        return ""
    return f"**Rests on announced inputs:** the coming values of {escaped(inputs)} are shown."
