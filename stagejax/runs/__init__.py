"""A loaded run of each kind, and inference."""
