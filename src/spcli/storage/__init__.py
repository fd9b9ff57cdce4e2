"""Write results to disk, whole or not at all, and read them back."""
