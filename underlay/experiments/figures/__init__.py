"""The figures of each experiment, and the one style of them all."""
