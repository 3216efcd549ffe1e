"""How new weights are judged: picture by picture, beside older ones."""
