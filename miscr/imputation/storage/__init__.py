"""What imputations and checkpoints keep in an archive, and the long formats of R and Stata."""
