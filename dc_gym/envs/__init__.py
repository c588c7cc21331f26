"""The Gymnasium environments. `ids` registers them."""
