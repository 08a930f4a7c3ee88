"""Message passing on a finite model."""
