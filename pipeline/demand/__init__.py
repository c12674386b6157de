"""The grid and its monthly demand."""
