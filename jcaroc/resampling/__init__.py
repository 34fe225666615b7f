"""The sampling design, the random draws, and each row's weight in a replicate."""
