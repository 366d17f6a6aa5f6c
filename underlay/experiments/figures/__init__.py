"""The figures of sweeps, comparisons and capacities, and the one style of all figures."""
