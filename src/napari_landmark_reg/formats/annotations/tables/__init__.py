"""Tables of cells, spots or transcripts, of any length. Only their coordinates change."""
