"""Methods for laws with free parameters, vectorised over rows of values."""
