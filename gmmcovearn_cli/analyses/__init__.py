"""Each estimator from end to end: data in, result out."""
