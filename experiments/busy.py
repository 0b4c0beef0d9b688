"""Measure how busy one study keeps a cluster's workers."""

from benchmarks.busy import main

if __name__ == "__main__":
    main()
