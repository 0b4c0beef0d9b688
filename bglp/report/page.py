"""One self-contained HTML page, with a copy of each figure and table beside it."""

import base64
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from bglp.files import atomic, write_csv, write_text
from bglp.report.blocks import SIMULATED, Notes, Plot, Stamp, Table, sentence, stamped
from bglp.report.latex import latex
from bglp.report.rendering import render
from bglp.utils import markdown
from bglp.utils.version import __version__

__all__ = ["SIMULATED", "Block", "Notes", "Page", "Plot", "Section", "Stamp", "Table"]

Block = str | Notes | Table | Plot
"""A part of a section. Text is a paragraph, whose only markup is a command in backticks."""

_COPY_OF = {".svg": ".pdf", ".csv": ".tex"}
_ROWS_IN_THE_SUMMARY = 20


@dataclass(frozen=True)
class Section:
    """A titled part of the report, which is left out if it has no blocks."""

    title: str
    blocks: Sequence[Block]
    about: str = ""
    """A few words on what it holds, shown beside the title while it is folded."""


@dataclass(frozen=True)
class _Saved:
    """A table or a figure once its files are written."""

    file: str
    number: int
    image: str = ""


@dataclass(frozen=True)
class Page:
    """A report: its answer, its sections, and what must be said above them."""

    title: str
    answer: str
    sections: Sequence[Section]
    """The sections that answer the run's question. The first table in them is its main result."""
    folded: Sequence[Section] = ()
    """The other sections, each of which opens on a click."""
    facts: Sequence[str] = ()
    """A few words each, shown under the title."""
    stamps: Sequence[Stamp] = ()
    doubts: Sequence[str] = ()
    """Reasons to distrust the answer, shown above it."""
    remarks: Sequence[str] = ()
    """What a reader must know to understand the answer, shown under it."""

    def write(self, output_dir: Path) -> None:
        """Write report.html, summary.md, and the files of each figure and table."""
        earlier = _files_of(output_dir / "report.html")
        saved: dict[int, _Saved] = {}
        for kind, folder, suffix in ((Plot, "figures", ".svg"), (Table, "tables", ".csv")):
            for number, block in enumerate(self._blocks(kind), 1):
                file = _free_name(folder, block.name, suffix, [x.file for x in saved.values()])
                saved[id(block)] = _Saved(file, number, self._save(block, output_dir / file))

        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        html = templates.get_template("page.html").render(
            page=self,
            saved=lambda block: saved[id(block)],
            kind=lambda block: type(block).__name__,
            sentence=sentence,
            text_and_code=re.compile("`([^`]+)`").split,
            version=__version__,
        )
        write_text(output_dir / "report.html", html)
        write_text(output_dir / "summary.md", self._summary())
        # What only the page before this one showed would pass for a result of this one.
        for stale in earlier.difference(one.file for one in saved.values()):
            path = output_dir / stale
            path.unlink(missing_ok=True)
            path.with_suffix(_COPY_OF[path.suffix]).unlink(missing_ok=True)

    def _blocks(self, kind: type) -> list:
        sections = (*self.sections, *self.folded)
        return [block for one in sections for block in one.blocks if isinstance(block, kind)]

    def _save(self, block: Plot | Table, path: Path) -> str:
        """Write a table's or a figure's files, and return a figure's SVG in Base64."""
        copy = path.with_suffix(_COPY_OF[path.suffix])
        if isinstance(block, Table):
            write_csv(path, stamped(block.frame, self.stamps))
            caption = ". ".join([*(stamp.text for stamp in self.stamps), block.full_caption()])
            write_text(copy, latex(block, caption, f"tab:{path.stem}"))
            return ""
        svg, pdf = render(block, self.stamps)
        write_text(path, svg)
        with atomic(copy) as scratch:
            scratch.write_bytes(pdf)
        return base64.b64encode(svg.encode()).decode()

    def _summary(self) -> str:
        """The page's opening and its main table, as Markdown."""
        opening = [
            *(f"{stamp.text}: {stamp.meaning}." for stamp in self.stamps),
            *(f"Warning: {sentence(doubt)}".replace("`", "") for doubt in self.doubts),
            self.answer,
            *self.remarks,
        ]
        parts = [f"**{markdown.escaped(self.title)}**", *map(markdown.escaped, opening)]
        for table in self._blocks(Table)[:1]:
            rows, caption = table.rows(), table.full_caption(has_bold=False)
            if len(rows) > _ROWS_IN_THE_SUMMARY:
                caption += f" These are the first {_ROWS_IN_THE_SUMMARY} of {len(rows)} rows."
            shown = markdown.table(table.headers(), rows[:_ROWS_IN_THE_SUMMARY])
            parts += [shown, markdown.escaped(caption)]
        return "\n\n".join(parts) + "\n"


def _files_of(page: Path) -> set[str]:
    html = page.read_text("utf-8", "replace") if page.is_file() else ""
    return set(re.findall(r'data-file="(figures/\w+\.svg|tables/\w+\.csv)"', html))


def _free_name(folder: str, name: str, suffix: str, taken: Collection[str]) -> str:
    """Return an unused path inside the folder for a name, which may hold a user's text."""
    stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:80] or "unnamed"
    path, copy = f"{folder}/{stem}{suffix}", 1
    while path in taken:
        copy += 1
        path = f"{folder}/{stem}_{copy}{suffix}"
    return path
