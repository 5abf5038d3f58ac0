"""Functions of a model and its draws. None of them asks which family the model is."""
