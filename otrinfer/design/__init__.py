"""Data frames and formulas in, checked arrays out. Only this part knows formulaic."""
