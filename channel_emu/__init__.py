"""The channel emulator: it owns the true gains, decides decoding and meters interference."""
