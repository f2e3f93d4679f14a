"""What the tasks' energies are made of: regularisers, data terms and intensity ranges."""
