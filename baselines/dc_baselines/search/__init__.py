"""What the methods' searches share."""
