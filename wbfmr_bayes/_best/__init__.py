"""The posterior of the flexible model that won the verdict."""
