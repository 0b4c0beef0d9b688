"""Download an open cohort or the surveillance table: python -m bglp.fetch NAME."""

import argparse
from collections.abc import Sequence

from bglp.data.fetching.download import download
from bglp.data.fetching.sources import SOURCES, fetched_folder
from bglp.utils import terminal


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        terminal.program("fetch"), description="Download open data into your cache."
    )
    parser.add_argument("name", choices=SOURCES)
    parser.add_argument("--url", help="a mirror of the same file")
    parser.add_argument("--force", action="store_true", help="replace an earlier download")
    arguments = parser.parse_args(argv)
    source, folder = SOURCES[arguments.name], fetched_folder(arguments.name)
    with terminal.command():
        terminal.say(f"{source.credit}\nLicence: {source.licence}")
        if folder.is_dir() and not arguments.force:
            terminal.say(f"Already in {folder}; --force downloads it again.")
            return
        digest = download(arguments.url or source.url, source, folder)
        verdict = "as expected" if source.sha256 else "no published checksum to compare with"
        terminal.say(f"SHA-256 {digest} ({verdict})\nSaved in {folder}")
        if arguments.name != "seg":
            terminal.say(f"Use it with dataset={arguments.name}")


if __name__ == "__main__":
    main()
