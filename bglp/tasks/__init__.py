"""What a trial does and what a finished run writes."""
