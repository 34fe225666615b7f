"""The whole ROC curve, its monotone forms, and their bootstrap replicates."""
