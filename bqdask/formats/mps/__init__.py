"""MPS files: one LP or QP, which SMPS calls the core."""
