"""The one solver and the one bootstrap loop. The statistics use `fits` and `bootstrap` alone."""
