"""Whatever gives people an arm: fixed rules, a user's own, the formula's rule, trees, budgets."""
