"""What a column keeps: a head, a layered priority sample and a linear sketch."""
