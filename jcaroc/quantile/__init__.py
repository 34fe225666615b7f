"""Exact weighted quantile regression. Knows nothing of ROC curves; see docs/engine.md."""
