"""How the methods of a snapshot are judged."""
