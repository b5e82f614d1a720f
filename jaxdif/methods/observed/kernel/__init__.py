"""The nonparametric test, which compares kernel-smoothed curves."""
