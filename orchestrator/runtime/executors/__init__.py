"""The places where jobs run, each behind the interface in `executor.py`."""
