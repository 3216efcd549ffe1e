"""What every layer may use: errors, threads, safe writing, and a few small nouns."""
