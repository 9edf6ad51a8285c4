"""streamsketch beside its peers, on the same data and a real broker."""
