"""What users hold: fitted models, their results, and the solver on its own."""
