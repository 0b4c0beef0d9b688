"""How networks learn: in Lightning's Trainer, or in a faster kernel that gives the same fit."""
