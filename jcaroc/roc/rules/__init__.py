"""Decision rules: their calls, their accuracy on new people, and their clinical value."""
