"""GMM estimation of the covariance structure of earnings."""
