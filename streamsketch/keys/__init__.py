"""Keys: their canonical text, and the 64-bit id hashed from it."""
