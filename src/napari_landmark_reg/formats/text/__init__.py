"""What the parsers of text files share: encodings, cells, numbers and headers."""
