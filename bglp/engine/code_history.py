"""Noticing, when a run resumes, that the user's code has changed since the run began."""

import json
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from bglp.engine.revisions import CodeRecord, Revisions
from bglp.errors import InputError
from bglp.files import write_text
from bglp.utils.terminal import notice
from bglp.utils.wording import named

FORMAT_VERSION = 2


def track_code(file: Path, code: Mapping[str, CodeRecord]) -> Revisions:
    """Return the revision of each learner's `code`, and store it in `file` for a resume.

    Code that has changed since `file` was written is named in a note, and gets a new revision.
    """
    run, before = _read(file)
    now = {name: _carried_on(name, record, before.get(name)) for name, record in code.items()}
    every = {name: asdict(seen) for name, seen in (before | now).items()}
    stored = {"format_version": FORMAT_VERSION, "run": run, "code": every}
    write_text(file, json.dumps(stored, indent=1))
    return Revisions(run, {name: seen.revision for name, seen in now.items()})


@dataclass(frozen=True)
class _Seen:
    """What was seen of a learner's code when it was given its current revision."""

    revision: str
    digest: str
    parts: Mapping[str, str] = field(default_factory=dict)
    sample: Sequence[float] | None = None


def _carried_on(name: str, now: CodeRecord, then: _Seen | None) -> _Seen:
    """Keep the earlier revision if the code is the same `now`, and else begin a new one."""
    seen = _Seen(now.digest, now.digest, now.parts, now.sample.values if now.sample else None)
    if then is None:
        return seen
    if then.digest != now.digest:
        changed = [part for part, value in now.parts.items() if then.parts.get(part) != value]
        changed += [part for part in then.parts if part not in now.parts]
        where = f" ({named(changed)})" if then.parts and changed else ""
        cause = f"the code of {name} has changed{where}"
    elif now.sample and then.sample and now.sample.differs_from(then.sample):
        cause = f"{name} now forecasts made-up rows otherwise, though its files are the same"
    else:
        return replace(seen, revision=then.revision, sample=then.sample or seen.sample)
    notice(f"{cause}, so its fits and trials are made again")
    return seen if now.is_vouched_for else replace(seen, revision=uuid.uuid4().hex)


def _read(file: Path) -> tuple[str, dict[str, _Seen]]:
    """Return the id of the run and its code by learner, or a new id if there is no file."""
    if not file.exists():
        return uuid.uuid4().hex, {}
    try:
        stored = json.loads(file.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"{file} was written by a newer bglp: upgrade to resume its run")
        if stored["format_version"] == 1:  # a digest, or null, for each learner
            code = {name: _Seen(str(old), str(old)) for name, old in stored["code"].items()}
            return uuid.uuid4().hex, code
        return stored["run"], {name: _Seen(**seen) for name, seen in stored["code"].items()}
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{file} is damaged: delete it, and run again") from None
