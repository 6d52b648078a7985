"""The method's vector work, fused with the factorization so that a block is read from memory once a pass."""
