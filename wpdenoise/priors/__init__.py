"""Where the hyperparameters come from: the paper, fitted and adaptive priors."""
