"""Sample data that needs no download. All noise, blur and motion in it are simulated."""
