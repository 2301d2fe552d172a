"""The public classes and functions, which check users' arguments and expose the results."""
