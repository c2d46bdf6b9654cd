"""Where the R package of 0.2.0 looks for its other half. Today's bridge is in r/."""
