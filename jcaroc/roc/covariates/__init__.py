"""Whether the covariate model holds, and how accuracy varies with the covariates."""
