"""What people measured on an image: mapped, and written again with all else kept."""
