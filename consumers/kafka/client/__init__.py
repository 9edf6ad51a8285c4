"""The only package that imports kafka-python. `private.py` alone reaches past its public API."""
