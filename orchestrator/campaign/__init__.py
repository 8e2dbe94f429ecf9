"""The campaign's definition, and the records of its run. Nothing here touches a file."""
