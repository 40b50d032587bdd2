"""What the imputation models see: covariates, the outcome, and their products."""
