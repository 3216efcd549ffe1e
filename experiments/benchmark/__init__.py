"""Makes every quality, speed and memory figure in the docs."""
