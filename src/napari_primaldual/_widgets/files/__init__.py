"""What the plugin adds to File > Open and File > Save."""
