"""Tune a Transformer of one's own, a GRU and LightGBM with equal trials, beside their defaults."""

from studies.rivals import main

if __name__ == "__main__":
    main()
