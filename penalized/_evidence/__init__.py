"""The verdict on hidden groups: the comparison of flexible fits, the tests and the best fit."""
