"""The compiled sampler of the flexible model, which moves its atoms as the dictionary's does."""
