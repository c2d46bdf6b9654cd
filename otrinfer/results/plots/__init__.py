"""Each plot is described once, as layers, from which matplotlib and R's graphics both draw."""
