"""Growth functions compared by how well they predict units that they were not fitted to."""
