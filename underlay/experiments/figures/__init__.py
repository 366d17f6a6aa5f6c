"""The figures of sweeps and comparisons, and the one style of all figures."""
