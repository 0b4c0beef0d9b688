"""Train the pretrained forecaster that bglp ships. docs/pretrained.md has its data and limits."""

from training.pretrain import main

if __name__ == "__main__":
    main()
