"""The README's commands and example, the manual's links, and that it names all that is public."""

import importlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.cohorts import simulated_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
README = PAGES[0].read_text(encoding="utf-8")
SMALL = ["budget=smoke", "search=none"]  # the example and the tutorial run a search


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_every_path_of_the_repository_leads_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.is_file(), link
        assert not anchor or anchor in anchors(target), link
    for path in re.findall(r"`((?:bglp|conf|tests|experiments)/[\w/.]*)`", prose(page)):
        assert (ROOT / path).exists(), path


def test_the_readme_leads_to_every_page_and_names_targets_that_make_has():
    links = {ROOT / link for link in re.findall(r"\]\(([^)#]+)", README)}
    assert [page for page in PAGES[1:] if page not in links] == []
    for target in re.findall(r"^make (\S+)", README, re.MULTILINE):
        subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True, capture_output=True)


def missing_from(pages, names):
    """Return the names that stand in no code span or block of these pages."""
    text = "".join((ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8") for page in pages)
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
    return sorted(set(names) - set(re.findall(r"[\w-]+", code)))


def test_the_interface_lists_every_public_name_and_experiment():
    modules = ("bglp", "bglp.evaluate", "bglp.learners")
    names = [name for module in modules for name in importlib.import_module(module).__all__]
    experiments = [file.stem for file in (ROOT / "conf" / "experiment").glob("*.yaml")]
    assert missing_from(["interface"], names + experiments) == []


@pytest.mark.parametrize(
    "verb", ["tune", "describe", "fetch", "compare", "predict", "validate", "export", "ui"]
)
def test_the_reference_lists_every_flag(verb, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["bglp", "--help"])
    with pytest.raises(SystemExit):
        importlib.import_module(f"bglp.{verb}").main()
    flags = set(re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE))
    not_commands = missing_from(["commands"], flags)
    as_settings = [flag.removeprefix("--").replace("-", "_") for flag in not_commands]
    assert flags and missing_from(["formats"], as_settings) == []


def test_the_reference_lists_every_setting_and_learner():
    def keys(values):
        for key, value in values.items():
            yield key
            if isinstance(value, dict):
                yield from keys(value)

    files = ["task/forecast", "cluster/local", "store/local", "tracking/local", "scoring/default"]
    names = {file.stem for file in (ROOT / "conf" / "learner").glob("*.yaml")}
    for name in [*files, "dataset/files"]:
        names |= set(keys(yaml.safe_load((ROOT / "conf" / f"{name}.yaml").read_text("utf-8"))))
    pages = ["configuration", "formats", "learners", "lows", "metrics", "search"]
    assert missing_from(pages, names - {"all", "defaults", "task"}) == []


@pytest.fixture(scope="module")
def run(home):
    (home / "exports").mkdir()
    for person, rows in simulated_table(["ab1", "ab2"], days=3).groupby("patient"):
        rows.drop(columns="patient").to_csv(home / "exports" / f"{person}.csv", index=False)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def output_of(*command):
        env = os.environ | {"PATH": path}
        done = subprocess.run(command, cwd=home, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return output_of


@pytest.mark.slow
def test_the_readmes_commands(run):
    lines = "".join(re.findall(r"```sh\n(.*?)```", README, re.DOTALL)).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("bglp ")]
    described, pretrained, tuned, predicted = (
        run(*command, *(SMALL if "tune" in command else [])) for command in commands
    )
    assert "Starting from pretrained" in tuned
    for output in (described, pretrained, predicted):
        assert re.search("ab1 .*ab2 ", output, re.DOTALL)


@pytest.mark.slow
def test_the_readmes_example(run):
    (example,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    assert re.search(r"\n\d+ +mine ", run("python", "-c", example.replace("quick", "smoke")))
