"""What a user can ask of a job, and the queue that runs it off the GUI thread."""
