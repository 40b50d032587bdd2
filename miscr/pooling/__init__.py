"""Scales, Rubin's rules and joint tests, on arrays."""
