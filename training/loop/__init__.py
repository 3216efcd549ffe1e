"""Training one network: its losses, its optimiser and its calibration."""
