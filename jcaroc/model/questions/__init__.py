"""The methods of `AdjustedROC`, by topic."""
