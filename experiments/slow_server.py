"""Measure how long a smoke run takes to record in an MLflow server that answers slowly."""

from benchmarks.slow_server import main

if __name__ == "__main__":
    main()
