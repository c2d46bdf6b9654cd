"""The simulation evidence behind docs/validation.md. Run it with `python -m validation`."""
