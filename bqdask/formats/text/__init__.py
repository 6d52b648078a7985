"""Large text files, however compressed and encoded, as lines of fields."""
