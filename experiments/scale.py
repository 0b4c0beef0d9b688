"""How a whole run's time and memory grow with the cohort, from the files to the report."""

from benchmarks.scale import main

if __name__ == "__main__":
    main()
