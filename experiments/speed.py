"""Time bglp beside what a competent user would write without it."""

from benchmarks.speed import main

if __name__ == "__main__":
    main()
