"""BoTorch and GPyTorch both ways: their models in our search, and our model as theirs."""
