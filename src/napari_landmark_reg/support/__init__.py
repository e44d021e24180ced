"""What every layer needs: errors, progress, array types, threads, compiling, atomic writes."""
