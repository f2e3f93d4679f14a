"""Step rules, iteration over explicit state, and stopping."""
