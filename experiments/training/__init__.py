"""What makes the weights and the portfolios that bglp ships."""
