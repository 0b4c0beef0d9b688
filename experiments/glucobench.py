"""Score bglp on GlucoBench's five cohorts, by its own rules. See docs/results/glucobench.md."""

from studies.glucobench.comparison import main

from bglp.utils.terminal import command

if __name__ == "__main__":
    with command():
        main()
