"""Point spread functions: computed, or made fit for use from a measurement."""
