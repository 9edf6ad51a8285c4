"""Every vector method on two files, at equal bytes, beside the exact answer."""
