"""The multitask GP. It sees unit-cube inputs, and NaN where an output was not measured."""
