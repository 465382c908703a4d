"""The overall test, which is gofkit's own, and the diagnosis that follows a rejection."""
