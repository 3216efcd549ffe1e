"""From an array to its result: guesses, survey, stages, series, blocks and the report."""
