"""Standard errors, confidence intervals and simultaneous bands for one marker."""
