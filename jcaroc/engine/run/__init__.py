"""The bootstrap loop: its batches on either route, and its checkpoints."""
