"""The protocols that score filters and advisors."""
