"""Companions: planes whose tiles should look like a picture's own, and so help to set ``μ_s``."""
