"""The store of fits: files on the driver's disk, served to workers over Ray."""
