"""Choose the trials that each study of an experiment starts with: its `search.portfolio`."""

from training.portfolio import main

if __name__ == "__main__":
    main()
