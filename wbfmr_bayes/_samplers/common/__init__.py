"""What all samplers share: plans, budgets, diagnostics, and the posterior as a value."""
