"""Folds, decision weights, scores and intervals, in plain numpy. One file for each method."""
