"""Front ends with the signatures of their namesakes in `scipy.optimize`."""
