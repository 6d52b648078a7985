"""What an optimum is worth: information, risk and sampling error. Each answer is one more call of `solve`."""
