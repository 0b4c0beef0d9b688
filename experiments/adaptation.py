"""What `best` gains from a pretrained forecaster when it has only three days of one person."""

from studies.adaptation import main

if __name__ == "__main__":
    main()
