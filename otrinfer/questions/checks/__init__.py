"""Checks of a finished fit against its own data. Each gives warnings, and changes no number."""
