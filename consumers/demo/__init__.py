"""The demo: four months of New York flights, joined to their planes, airports and weather."""
