"""The one bootstrap loop: weights, batches and counts."""
