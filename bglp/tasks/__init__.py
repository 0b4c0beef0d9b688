"""The tasks. Each says what a trial does, and what a finished run writes."""
