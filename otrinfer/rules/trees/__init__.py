"""The best small tree: what it may split on, the search, and the rule that results."""
