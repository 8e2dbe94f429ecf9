"""A batch job for each attempt. Another scheduler would be one more `BatchQueue`."""
