"""The numerical machinery that estimators share."""
