"""The overall test, which is gofkit's own."""
