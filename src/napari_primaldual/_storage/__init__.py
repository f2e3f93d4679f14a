"""Writing without loss: the guard that every written path goes through, and its parts."""
