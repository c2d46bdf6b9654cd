"""The result, its summary, comparisons and plots."""
