"""Time reading a large CSV into people, beside pandas.read_csv with date parsing."""

from benchmarks.reading import main

if __name__ == "__main__":
    main()
