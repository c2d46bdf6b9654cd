"""Both directions of the bridge: serving the R package, and starting R from Python."""
