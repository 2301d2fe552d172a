"""What is written to disk: the saved fit, and the folder of results."""
