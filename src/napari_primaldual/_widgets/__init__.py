"""The napari widgets: the only code that uses Qt."""
