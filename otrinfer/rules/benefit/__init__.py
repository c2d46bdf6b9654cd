"""Who benefits: a sum of single effects over a dictionary of shapes, learnt from the scores."""
