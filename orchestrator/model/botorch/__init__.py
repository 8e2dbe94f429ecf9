"""Adapters that use BoTorch models in our search, and export our model to BoTorch."""
