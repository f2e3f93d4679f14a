"""The controls that the widgets are made of."""
