"""How accurate bglp is, beside other forecasters and other ways to search."""
