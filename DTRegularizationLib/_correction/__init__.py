"""Head motion, eddy currents, dropped slices and changes of gain."""
