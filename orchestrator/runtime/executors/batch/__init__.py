"""Runs each attempt as a batch job. Another scheduler needs only another `BatchQueue`."""
