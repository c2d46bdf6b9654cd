"""Words, tables, plots and records of a finished fit. Nothing is estimated here."""
