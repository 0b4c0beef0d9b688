"""The compute that an experiment's search needs to reach random search's final validation score."""

from studies.search_gain import main

if __name__ == "__main__":
    main()
