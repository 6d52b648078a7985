"""SMPS files: a core LP, its periods and its random data, to and from scenario trees."""
