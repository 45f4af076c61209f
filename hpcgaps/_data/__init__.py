"""Time series: reading, checking and simulating them."""
