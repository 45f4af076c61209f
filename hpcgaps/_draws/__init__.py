"""What is computed from draws: labels, modes, statistics, ESS and R-hat."""
