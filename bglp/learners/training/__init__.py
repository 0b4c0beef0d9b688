"""How networks learn: Lightning drives a pack of members through one of two kernels."""
