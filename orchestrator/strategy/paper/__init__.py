"""The rule of the qPOTS-DOE paper."""
