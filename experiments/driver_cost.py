"""Measure what a trial costs the driver's machine, and so how many workers one driver can feed."""

from benchmarks.driver_cost import main

if __name__ == "__main__":
    main()
