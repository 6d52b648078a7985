"""From a tree to forests of lane-batched blocks: everything that is done once."""
