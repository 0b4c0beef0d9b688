"""C kernels, built for this CPU on first use. Everything they do also works without them."""
