"""What is asked, and the records of what happened. Nothing here touches a file."""
