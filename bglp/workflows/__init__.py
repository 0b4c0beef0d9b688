"""What the commands and the Python interface do: predicting, validating and multiruns."""
