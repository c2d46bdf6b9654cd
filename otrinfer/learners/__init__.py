"""Arrays and training sets in, predictions out. Only this part knows pygam or scikit-learn."""
