"""The compiled sampler of the paper's model on the dictionary of atoms."""
