"""Monte Carlo studies of size, power, bias and coverage. All data are simulated."""
