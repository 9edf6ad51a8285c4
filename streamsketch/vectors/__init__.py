"""Sketches of one vector: the published methods and the streaming sample, behind one interface."""
