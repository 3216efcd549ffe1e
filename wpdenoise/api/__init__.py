"""The public functions, and the stages behind them, which the commands run too."""
