"""`dc-gym bench`."""
