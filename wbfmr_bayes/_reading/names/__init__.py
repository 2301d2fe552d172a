"""What the names of columns say: their roles, and their positions on a grid."""
