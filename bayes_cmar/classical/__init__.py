"""The frequentist estimators and their laws."""
