"""The density of two or three variables, from boxes."""
