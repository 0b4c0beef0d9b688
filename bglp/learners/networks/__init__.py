"""Packed networks: every tensor, weights too, has a leading axis with an entry for each member."""
