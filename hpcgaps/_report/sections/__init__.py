"""The parts of the page. Each turns runs into markup and plots, and draws nothing itself."""
