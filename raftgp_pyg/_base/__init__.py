"""What every layer uses: checks, options, arrays, the clock and atomic writes."""
