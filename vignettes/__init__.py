"""Worked examples. `python -m vignettes.build` runs them and writes their pages."""
