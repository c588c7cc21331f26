"""Where stored datasets and specs look for the environments over frames."""
