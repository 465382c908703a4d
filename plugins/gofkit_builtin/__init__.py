"""The tests and adapters that come with gofkit. Private: reach them by their registered names."""
