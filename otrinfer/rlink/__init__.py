"""The plumbing between Python and R, in both directions."""
