"""Whatever users pass becomes checked arrays, codes and term names."""
