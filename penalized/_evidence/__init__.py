"""Whether there are hidden groups: the comparison of flexible fits, and the tests."""
