"""From a registry's export to the roles of a cohort, for `miscr init` and `read_cohort`."""
