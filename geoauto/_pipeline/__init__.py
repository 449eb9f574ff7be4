"""From a Study to a Record: the steps of one fit, in order."""
