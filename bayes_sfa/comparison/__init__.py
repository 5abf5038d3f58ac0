"""Several fits side by side: Bayes factors, cross-validation and sensitivity to priors."""
