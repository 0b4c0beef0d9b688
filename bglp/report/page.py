"""One self-contained HTML page, with a copy of each figure and table beside it."""

import base64
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from bglp.files import write_csv, write_text
from bglp.report.blocks import Plot, Table
from bglp.utils.version import __version__

__all__ = ["Block", "Page", "Plot", "Section", "Table"]

Block = str | Table | Plot
"""Text is a paragraph, and is never read as markup."""


@dataclass(frozen=True)
class Section:
    """Left out of the page if it has no blocks."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    answer: str
    sections: Sequence[Section]
    facts: Sequence[str] = ()
    """A few words each, shown under the title."""
    simulated: bool = False
    """Marks the page, and each figure and table that can be taken from it."""
    doubts: Sequence[str] = ()
    """Reasons to distrust the answer, shown above it."""

    def write(self, output_dir: Path) -> None:
        """Write report.html, figures/NAME.svg, tables/NAME.csv and tables/NAME.tex."""
        sections = [section for section in self.sections if section.blocks]
        earlier = _files_of(output_dir / "report.html")
        files: dict[int, str] = {}
        images = {}
        for block in (block for section in sections for block in section.blocks):
            if isinstance(block, Plot):
                files[id(block)] = _free_name("figures", block.name, ".svg", files.values())
                svg = block.svg(self.simulated)
                write_text(output_dir / files[id(block)], svg)
                images[id(block)] = base64.b64encode(svg.encode()).decode()
            elif isinstance(block, Table):
                files[id(block)] = _free_name("tables", block.name, ".csv", files.values())
                path = output_dir / files[id(block)]
                write_csv(
                    path, block.frame.assign(data="simulated") if self.simulated else block.frame
                )
                write_text(path.with_suffix(".tex"), block.latex(self.simulated))

        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        html = templates.get_template("page.html").render(
            page=self,
            sections=sections,
            image=lambda block: images.get(id(block)),
            file=lambda block: files[id(block)],
            version=__version__,
        )
        write_text(output_dir / "report.html", html)
        # What only the page before this one showed would pass for a result of this one.
        for stale in earlier.difference(files.values()):
            (output_dir / stale).unlink(missing_ok=True)
            (output_dir / stale.replace(".csv", ".tex")).unlink(missing_ok=True)


def _files_of(page: Path) -> set[str]:
    html = page.read_text("utf-8", "replace") if page.is_file() else ""
    return set(re.findall(r'data-file="(figures/\w+\.svg|tables/\w+\.csv)"', html))


def _free_name(folder: str, name: str, suffix: str, taken: Collection[str]) -> str:
    """A name may hold users' text, which must neither leave the folder nor hit another file."""
    stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:80] or "unnamed"
    path, copy = f"{folder}/{stem}{suffix}", 1
    while path in taken:
        copy += 1
        path = f"{folder}/{stem}_{copy}{suffix}"
    return path
