"""Results as text, files, figures and pages. Nothing here computes a statistic or sees a model."""
