"""Problem files. `smps` builds on `mps`, and `mps` on `text`."""
