"""Time to accuracy on five T1D-UOM people: bglp beside neuralforecast (the benchmark extra)."""

from benchmarks.nhits import main

if __name__ == "__main__":
    main()
