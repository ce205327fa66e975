"""Model covariances and their Jacobians."""
