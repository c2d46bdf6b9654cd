"""The members of `OTRResult`, each with the docstring that the manual shows."""
