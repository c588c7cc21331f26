"""Downloads: association under file traffic, where a cell with nothing to send stops interfering."""
