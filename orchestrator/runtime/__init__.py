"""The Ray session, the actor pools and the driver loop. Only this package imports Ray."""
