"""The built-in networks, as plain `nn.Module`s.

Each is called with a sequence (rows, steps, channels) and static features (rows, features), and
returns (rows, outputs).
"""
