"""What the other folders share: threads, callbacks and small controls."""
