"""One module for each kind of file; `detect` picks among them."""
