"""The parts of a censored outcome: reading times and events, and the models of losing people."""
