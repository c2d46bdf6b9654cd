"""The file of a saved rule. r_bridge/inst/rule.schema.json defines it, and R reads it too."""
