"""Setting the EM, its bootstrap and the posteriors side by side."""
