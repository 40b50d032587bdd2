"""Hide known stages and causes in real registries, and measure how well imputation recovers them."""
