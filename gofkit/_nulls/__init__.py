"""How the residuals behave if the model is right: one class for each kind of data."""
